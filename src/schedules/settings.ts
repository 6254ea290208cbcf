// What a schedule is to do, and when.
import { z } from 'zod';
import { zoneKey } from '../api/range.ts';
import { UserError } from '../base/errors.ts';
import { batchSettingsSchema, checkSelected } from '../commands/batches/batches.ts';
import { reportSettingsSchema } from './report.ts';

export const settingsSchema = z.strictObject({
  cron: z.string().max(256).describe('Five fields, or six with seconds first'),
  tz: zoneKey.default('UTC'),
  enabled: z.boolean().default(true),
  command: batchSettingsSchema.superRefine(checkSelected).optional().describe('As the body of a batch'),
  report: reportSettingsSchema.optional().describe('The usage report, by mail'),
});
export type Settings = z.output<typeof settingsSchema>;

type Work = NonNullable<Settings['command'] | Settings['report']>;

export function workOf({ command, report }: Settings): Work {
  if (Boolean(command) === Boolean(report)) throw new UserError('a schedule needs one of command and report');
  return (command ?? report) as Work;
}

/** A customer's schedule reaches only that customer's devices. */
export const confined = <Selected extends Work>(work: Selected, owner: string | null): Selected =>
  owner ? { ...work, customer: owner } : work;
