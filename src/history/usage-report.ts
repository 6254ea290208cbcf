// What each meter has shown and counted in each period.
import { z } from 'zod';
import { pageSchema } from '../api/paging.ts';
import type { Column, Table } from '../api/tables.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { Zone } from '../base/zone.ts';
import { requireSelected, type Selection } from '../devices/selection.ts';
import { describeSeries } from '../devices/units.ts';
import type { Database } from '../platform/database.ts';
import type { Series } from '../storage/reading.ts';
import { named } from '../storage/series.ts';
import { bucketsOf, type Window } from './buckets.ts';
import { METERS_AT_ONCE, readUsage } from './meter/read-meters.ts';
import { FLAGS } from './meter/steps.ts';
import { meterSeries } from './meter/sums.ts';
import type { Usage } from './meter/use-by-bucket.ts';
import { openSeries } from './open-series.ts';

const MAX_ROWS = 500_000;
const LIMIT_MS = 120_000;
const SIDE_BY_SIDE = 2;

export interface UsageQuery extends Selection {
  metric: string[];
  from: number;
  to: number;
  tz: string;
  bucket: string;
}

const [figure, time] = [z.number().nullable(), z.iso.datetime()];
const itemSchema = z.object({
  device: z.string(),
  label: z.string().nullable(),
  metric: z.string(),
  time: time.describe('The start of the period'),
  start: figure,
  end: figure,
  use: figure,
  unit: z.string().nullable(),
  flags: z.array(z.enum(FLAGS)),
  startTime: time
    .nullable()
    .describe("When it showed `start`: later than the period's start, if its readings begin later"),
  endTime: time.nullable(),
});
export const usageSchema = pageSchema(itemSchema).extend({ bucket: z.string(), tz: z.string() });
type Item = z.output<typeof itemSchema>;

const TIMES = ['time', 'startTime', 'endTime'];
const COLUMNS = Object.keys(itemSchema.shape).map((key) => ({ key, isTime: TIMES.includes(key) })) as Column<Item>[];

function windowOf(bucket: string, zone: Zone, from: number, to: number, meters: number): Window {
  if (from >= to) throw new UserError('to: must be later than from');
  const [buckets, starts] = [bucketsOf(bucket, zone), [] as number[]];
  for (let start = buckets.start(from); start < to; start = buckets.next(start))
    if (starts.push(start) * Math.max(1, meters) > MAX_ROWS)
      throw new UserError(`that is more than ${MAX_ROWS} rows; ask for fewer meters or periods`);
  return { starts, from, to };
}

/** While some meters are counted, the database finds others. */
async function readInTurn(db: Database, all: Series[], window: Window): Promise<Usage[][]> {
  const found: Promise<Usage[][]>[] = [];
  for (let start = 0; start < all.length; start += METERS_AT_ONCE) {
    const some = all.slice(start, start + METERS_AT_ONCE);
    const read = (): Promise<Usage[][]> =>
      db.snapshot(async (tx) => readUsage(tx, await openSeries(tx, some), window), LIMIT_MS);
    found.push(found.at(-SIDE_BY_SIDE)?.then(read) ?? read());
  }
  return (await Promise.all(found)).flat();
}

export async function readUsageReport(db: Database, query: UsageQuery): Promise<Item[]> {
  const [{ metric: metrics, device, tag, bucket, from, to }, zone] = [query, new Zone(query.tz)];
  const selected = await requireSelected(db, query);
  const found = await meterSeries(db, selected, { metrics });
  // A meter that was chosen must not be missing from a bill unnoticed.
  const having = new Set(found.map((one) => one.device));
  const lacking = device || tag ? selected.filter((id) => !having.has(id)) : [];
  for (const id of lacking) found.push(named(id, metrics[0] ?? ''));
  const window = windowOf(bucket, zone, from, to, found.length);
  const meters = await describeSeries(
    db,
    found.sort((a, b) => Number(a.device > b.device) - Number(a.device < b.device)),
  );
  const texts = new Map([...window.starts, from, to].map((edge) => [edge, iso(edge)]));
  const shown = (at: number | null): string | null => (at === null ? null : (texts.get(at) ?? iso(at)));
  const usage = await readInTurn(db, meters, window);
  return meters.flatMap(({ device, label, metric, unit }, place) =>
    (usage[place] ?? []).map(({ increase: use, start, end, flags, ...one }, n): Item => {
      const [time, startTime, endTime] = [
        shown(window.starts[n] ?? 0) as string,
        shown(one.startTime),
        shown(one.endTime),
      ];
      return { device, label, metric, time, start, end, use, unit, flags, startTime, endTime };
    }),
  );
}

export function usageTable(
  { from, tz, format, locale }: UsageQuery & Pick<Table<Item>, 'format' | 'locale'>,
  items: Item[],
): Table<Item> {
  const zone = new Zone(tz);
  const name = `usage-${iso(zone.wallTime(from)).slice(0, 10)}`;
  return { name, format, zone, locale, columns: COLUMNS, pages: [items] };
}
