import { z } from 'zod';
import type { Actor } from '../api/caller.ts';
import { flag, repeated } from '../api/route.ts';
import { reasonSchema } from '../corrections/actions.ts';
import type { Clock } from '../platform/clock.ts';

const column = z.string().min(1, 'must be a heading, or the number of a column');

export const importOptionsSchema = z.object({
  dryRun: flag.optional().describe('Store nothing, and only tell how the file is understood'),
  replace: flag.optional().describe("Overwrite what a metric has at the file's times, instead of keeping both"),
  reason: reasonSchema.optional().describe('For the list of corrections'),
  tz: z.string().optional().describe('The zone of times that have no offset; asked for if the file names none'),
  dateOrder: z
    .enum(['dmy', 'mdy', 'ymd'], 'must be dmy, mdy or ymd')
    .optional()
    .describe('For dates like 03/04/2026, where the file does not show it'),
  timeDigits: z
    .enum(['seconds', 'YYMMDDhhmm', 'YYYYMMDDhh'], 'must be seconds, YYMMDDhhmm or YYYYMMDDhh')
    .optional()
    .describe('For times of ten digits, where the file does not show it'),
  decimal: z
    .enum(['point', 'comma'], 'must be point or comma')
    .optional()
    .describe('For numbers like 1,500, where the file does not show it'),
  encoding: z
    .string()
    .optional()
    .describe('Such as windows-1251 or gbk, for a file that is neither Unicode nor Windows-1252'),
  metric: z.string().optional().describe('The metric of a file with one column of values, instead of its heading'),
  timeColumn: repeated(column).describe('The column of the time, by heading or number; or those of date and clock'),
  metricColumn: repeated(column).describe("The columns that name each row's metric"),
  valueColumn: repeated(column).describe('The columns to import, instead of all'),
  ignoreColumn: repeated(column).describe('Columns to read the file without'),
  deviceColumn: column.optional().describe("The column that names each row's device; only for a gateway"),
  missing: repeated(z.string()).describe('Further marks for a missing value, such as -999'),
  sheet: z.string().optional().describe('Only this sheet of a workbook, by name or number'),
  table: z.coerce.number().int().min(1).optional().describe("Only this one of the file's tables, counted from 1"),
  dropRepeats: flag
    .optional()
    .describe(
      'Take all rows with the same time, metric and value once; with false, not even those of parts that overlap',
    ),
  singleSource: flag
    .optional()
    .describe('Take the rows as those of one sensor, though a column seems to tell several apart'),
  keepText: flag.optional().describe('Store cells such as "5 kW" and "unknown" as the text that they are'),
});
export type ImportOptions = z.output<typeof importOptionsSchema> & { clock: Clock; actor: Actor };
