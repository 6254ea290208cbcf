import { type Database, prepared } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { type Latest, sooner } from '../format/latest.ts';
import { lockDevices } from '../locks.ts';
import { scanReadings } from '../read/scan.ts';
import { AHEAD_ORD } from '../reading.ts';
import { Heads } from './heads.ts';

/** So far ahead, the next reading is looked for. Without one, the series is looked at again then. */
const LOOK_AHEAD_MS = 60_000;
const DUE = `SELECT device_id AS device, id AS head FROM head WHERE due_at <= ${timeSql('$1')} ORDER BY due_at LIMIT 2000`;

/** Makes readings that were stored ahead of their time the latest values, once that has come. */
export async function advanceLatest(db: Database, present: number): Promise<void> {
  const due = await prepared<{ device: string; head: number }>(db, DUE, present);
  if (due.length === 0) return;
  await db.transaction(async (tx) => {
    await lockDevices(tx, 'heads', due);
    const [heads, to] = [await Heads.of(tx, due, present), present + LOOK_AHEAD_MS];
    const spans = heads.all.flatMap(({ device, row, latest: values }) =>
      values.series.flatMap((series) => {
        const old = values.get(series) as Latest;
        const next = { ...old, dueAt: old.end >= to ? to : 0 };
        const span = { device, head: row.id, series, from: old.dueAt, to, old, next };
        return old.dueAt > 0 && old.dueAt <= present ? span : [];
      }),
    );
    for await (const [span, { times, ords, values }] of scanReadings(tx, spans)) {
      const { old, next } = spans[span] as (typeof spans)[number];
      for (const [place, time] of times.entries()) {
        const ord = ords[place] as number;
        const isLater = old.time >= old.dueAt || (time - old.time || ord - old.ord) >= 0;
        if (time > present) next.dueAt = sooner(next.dueAt, time);
        // What was imported ahead does not push aside what the device says itself.
        else if (isLater && (ord !== AHEAD_ORD || !old.seenAt))
          Object.assign(next, { time, ord, value: values[place] });
      }
    }
    for (const span of spans) heads.get(span).latest.set(span.series, span.next);
    await heads.update(heads.all.map((head) => head.close()));
  });
}
