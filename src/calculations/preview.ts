import { z } from 'zod';
import { valueSchema } from '../api/route.ts';
import { DAY_MS } from '../base/duration.ts';
import { iso } from '../base/time.ts';
import type { Database } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { readLatest } from '../storage/read/latest.ts';
import type { Value } from '../storage/reading.ts';
import { check } from './check.ts';
import { type Computed, computeRanges } from './read-ranges.ts';
import type { NewCalculation } from './settings.ts';

const MOST_SHOWN = 1000;

export const previewSchema = z.object({
  unit: z.string().nullable(),
  from: z.iso.datetime(),
  to: z.iso.datetime().describe('Sooner than was asked, if the inputs have very many readings'),
  readings: z.int(),
  items: z
    .array(z.object({ time: z.iso.datetime(), value: valueSchema }))
    .describe(`Up to ${MOST_SHOWN} of them, evenly picked. An integral begins at 0`),
});

/** By default, of the day up to the latest reading of its inputs. */
export async function preview(
  db: Database,
  own: NewCalculation,
  customer: string | null,
  range: TimeRange,
): Promise<z.output<typeof previewSchema>> {
  const { formula, inputs, unit = null } = await check(db.prisma, db, own, customer);
  return db.snapshot(async (tx) => {
    const end = range.to ?? Math.max(...(await readLatest(tx, inputs)).map((latest) => latest?.time ?? 0)) + 1;
    const from = range.from ?? Math.max(0, end - DAY_MS);
    const [{ to, results }] = (await computeRanges(tx, [{ formula, inputs, from, to: end }])) as [Computed];
    const readings = results.times.length;
    const step = Math.ceil(readings / MOST_SHOWN);
    const items = results.times.flatMap((time, place) =>
      (readings - 1 - place) % step ? [] : { time: iso(time), value: results.values[place] as Value },
    );
    return { unit, from: iso(from), to: iso(to), readings, items };
  });
}
