import { type Database, jsonb, prepared, rows } from '../platform/database.ts';
import { msSql, timeSql } from '../platform/time-range.ts';
import { AHEAD_ORD, type Value } from './reading.ts';
import { scanReadings } from './scan.ts';

const SERIES_AT_ONCE = 10_000;
/** So far ahead, the next reading is looked for. Without one, the series is looked at again then. */
const LOOK_AHEAD_MS = 60_000;

interface Latest {
  id: number;
  time?: number;
  ord?: number;
  value?: Value;
  due?: number;
}

const DUE = `SELECT series_id AS series, ${msSql('due_at')} AS "from", ${msSql('greatest(last_time, end_time)')} AS end,
    seen_at IS NOT NULL AS heard
  FROM series_total WHERE due_at <= ${timeSql('$1')} ORDER BY series_id LIMIT ${SERIES_AT_ONCE} FOR UPDATE SKIP LOCKED`;
const IS_NEWER = `n.time IS NOT NULL AND (last_time >= due_at OR (${timeSql('n.time')}, n.ord) >= (last_time, last_ord))`;
const UPDATE = `
  UPDATE series_total SET due_at = ${timeSql('n.due')},
    ${Object.entries({ last_time: timeSql('n.time'), last_ord: 'n.ord', last_value: 'n.number', last_text: 'n.text' })
      .map(([column, value]) => `${column} = CASE WHEN ${IS_NEWER} THEN ${value} ELSE ${column} END`)
      .join()}
  FROM jsonb_to_recordset($1) AS n (id int, time float8, ord int, number float8, text text, due float8) WHERE series_id = n.id`;

/** Makes readings that were stored ahead of their time the latest values, once that has come. */
export async function advanceLatest(db: Database, present: number): Promise<void> {
  const anyDue = `SELECT FROM series_total WHERE due_at <= ${timeSql('$1')} LIMIT 1`;
  if ((await prepared(db, 'any-due', anyDue, present)).length === 0) return;
  await db.transaction(async (tx) => {
    const due = await rows<{ series: number; from: number; end: number; heard: boolean }>(tx, DUE, present);
    const to = present + LOOK_AHEAD_MS;
    const found = due.map(({ series, end }): Latest => ({ id: series, due: end >= to ? to : undefined }));
    for await (const [span, { times, ords, values }] of scanReadings(
      tx,
      due.map((one) => ({ ...one, to })),
    )) {
      const latest = found[span] as Latest;
      for (const [place, time] of times.entries()) {
        if (time > present) latest.due = Math.min(latest.due ?? time, time);
        // What was imported ahead does not push aside what the device says itself.
        else if (ords[place] !== AHEAD_ORD || !due[span]?.heard)
          Object.assign(latest, { time, ord: ords[place], value: values[place] });
      }
    }
    const list = found.map(({ value, ...rest }) => ({
      ...rest,
      [typeof value === 'string' ? 'text' : 'number']: value,
    }));
    await tx.query(UPDATE, [jsonb(list)]);
  });
}
