import { ANY_RULES, writeToOutbox } from '../../alarms/outbox/outbox.ts';
import { iso } from '../../base/time.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';

export interface Gap {
  /** Without one, it is about direct devices and hubs. */
  gateway?: string;
  reason: string;
  detail?: string;
  records?: number;
  /** The numbers of the records, where they are known, and their times. */
  range?: { stream?: string; first?: number; last?: number; from: number; to: number };
}

/** Gives their ids. */
export async function writeGaps(tx: Sql, gaps: (Gap & { time: number })[]): Promise<number[]> {
  if (gaps.length === 0) return [];
  const bounded = (time?: number): string | undefined =>
    time === undefined ? undefined : iso(Math.min(Math.max(time, 0), 1e14));
  const list = gaps.map(({ range, time, ...gap }) => ({
    ...gap,
    ...range,
    time: iso(time),
    from: bounded(range?.from),
    to: bounded(range?.to),
  }));
  const written = await tx.query<{ id: number }>(
    `INSERT INTO gap (gateway_id, time, reason, detail, records, stream, first_seq, last_seq, from_time, to_time)
     SELECT * FROM jsonb_to_recordset($1) AS g (gateway text, time timestamptz, reason text, detail text, records int8,
       stream text, first int8, last int8, "from" timestamptz, "to" timestamptz) RETURNING id`,
    [jsonb(list)],
  );
  return written.rows.map(({ id }) => id);
}

/** For gaps that the backend has found by itself. The rules hear of them. */
export async function reportGaps(tx: Sql, gaps: Gap[], time: number): Promise<void> {
  const ids = await writeGaps(
    tx,
    gaps.map((gap) => ({ ...gap, time })),
  );
  if (ids.length > 0 && (await rows(tx, `SELECT WHERE ${ANY_RULES}`)).length > 0)
    await writeToOutbox(tx, new Map(), [], ids);
}
