import { type Database, prepared } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { endOf, type Latest } from '../format/latest.ts';
import { lockDevices } from '../locks.ts';
import { scanReadings } from '../read/scan.ts';
import { AHEAD_ORD, type Value } from '../reading.ts';
import { Heads } from './heads.ts';

/** So far ahead, the next reading is looked for. Without one, the series is looked at again then. */
const LOOK_AHEAD_MS = 60_000;
const DUE = `SELECT device_id AS device, id AS head FROM head WHERE due_at <= ${timeSql('$1')} ORDER BY due_at LIMIT 2000`;

/** Makes readings that were stored ahead of their time the latest values, once that has come. */
export async function advanceLatest(db: Database, present: number): Promise<void> {
  const due = await prepared<{ device: string; head: number }>(db, 'due-heads', DUE, present);
  if (due.length === 0) return;
  await db.transaction(async (tx) => {
    await lockDevices(tx, 'heads', due);
    const [heads, to] = [await Heads.of(tx, due, present), present + LOOK_AHEAD_MS];
    const spans = heads.all.flatMap(({ device, id, latest: all }) =>
      all
        .filter(({ dueAt }) => dueAt > 0 && dueAt <= present)
        .map((latest) => ({
          device,
          head: id,
          series: latest.series,
          from: latest.dueAt,
          to,
          latest,
          old: { ...latest },
        })),
    );
    for (const { latest } of spans) latest.dueAt = endOf(latest) >= to ? to : 0;
    for await (const [span, { times, ords, values }] of scanReadings(tx, spans)) {
      const { latest, old } = spans[span] as { latest: Latest; old: Latest };
      for (const [place, time] of times.entries()) {
        const ord = ords[place] as number;
        const isLater = old.time >= old.dueAt || (time - old.time || ord - old.ord) >= 0;
        if (time > present) latest.dueAt = Math.min(latest.dueAt || time, time);
        // What was imported ahead does not push aside what the device says itself.
        else if (isLater && (ord !== AHEAD_ORD || !latest.seenAt))
          Object.assign(latest, { time, ord, value: values[place] as Value });
      }
    }
    await heads.update(heads.all);
  });
}
