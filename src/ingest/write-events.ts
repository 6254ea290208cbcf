import { iso } from '../history/instants.ts';
import { jsonb, type Transaction } from '../platform/database.ts';
import type { EntryOf } from './entries.ts';

export async function writeErrors(tx: Transaction, errors: EntryOf<'error'>[]): Promise<void> {
  if (errors.length === 0) return;
  const list = errors.map(({ device, time, fault }) => ({
    ...fault,
    code: String(fault.code),
    device,
    time: iso(time),
  }));
  await tx.query(
    `WITH stored AS (
       INSERT INTO error_event (device_id, time, code, name, description, value)
       SELECT * FROM jsonb_to_recordset($1)
         AS e (device text, time timestamptz, code text, name text, description text, value jsonb)
       RETURNING *
     )
     INSERT INTO error_total AS t (device_id, code, name, description, count, first, last)
     SELECT device_id, code, name, min(description), count(*), min(time), max(time) FROM stored GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
     ON CONFLICT (device_id, code, name) DO UPDATE SET description = excluded.description,
       count = t.count + excluded.count, first = least(t.first, excluded.first), last = greatest(t.last, excluded.last)`,
    [jsonb(list)],
  );
}

export async function writeCounters(tx: Transaction, counters: EntryOf<'counters'>[]): Promise<void> {
  if (counters.length === 0) return;
  const add = <Row extends { counts: Map<string, number> }>(
    into: Map<string, Row>,
    key: string,
    empty: Row,
    counts: object,
  ): Row => {
    const row = into.get(key) ?? empty;
    into.set(key, row);
    for (const [name, count] of Object.entries(counts)) row.counts.set(name, (row.counts.get(name) ?? 0) + count);
    return row;
  };
  const totals = new Map<string, { subject: string; time?: string; counts: Map<string, number> }>();
  const minutes: typeof totals = new Map();
  for (const { subject, time, counts, seen } of counters) {
    const minute = iso(time - (time % 60_000));
    add(minutes, `${subject} ${minute}`, { subject, time: minute, counts: new Map() }, counts);
    const total = add(totals, subject, { subject, counts: new Map() }, counts);
    if (seen && iso(time) > (total.time ?? '')) total.time = iso(time);
  }
  const [totalRows, minuteRows] = [totals, minutes].map((table) =>
    jsonb([...table.values()].map((row) => ({ ...row, counts: Object.fromEntries(row.counts) }))),
  );
  const source =
    'SELECT * FROM jsonb_to_recordset($1) AS c (subject text, time timestamptz, counts jsonb) ORDER BY 1, 2';
  await tx.query(
    `INSERT INTO counter_total AS t (subject, seen_at, counts) ${source} ON CONFLICT (subject)
     DO UPDATE SET counts = add_counts(t.counts, excluded.counts), seen_at = greatest(t.seen_at, excluded.seen_at)`,
    [totalRows],
  );
  await tx.query(
    `INSERT INTO counter_minute AS t (subject, time, counts) ${source} ON CONFLICT (subject, time)
     DO UPDATE SET counts = add_counts(t.counts, excluded.counts)`,
    [minuteRows],
  );
}

/** Only the newest counts: a backlog arrives after the live records. */
export async function writeDevices(
  tx: Transaction,
  announcements: EntryOf<'device'>[],
  states: EntryOf<'state'>[],
): Promise<void> {
  const inOrder = <Item extends { time: number; seq: number }>(entries: Item[]): Item[] =>
    entries.toSorted((a, b) => a.time - b.time || a.seq - b.seq);
  const announced = new Map<string, object>();
  for (const { device, time, driver, link, units, commands, present } of inOrder(announcements)) {
    const offers = commands ? { offers: commands } : {};
    announced.set(device, {
      ...announced.get(device),
      device,
      time: iso(time),
      driver,
      link,
      units,
      present,
      ...offers,
    });
  }
  if (announced.size > 0) {
    await tx.query(
      `UPDATE device d SET announced_at = n.time, driver = n.driver, link = n.link, present = n.present,
         units = coalesce(n.units, d.units), offers = coalesce(n.offers, d.offers)
       FROM jsonb_to_recordset($1)
         AS n (device text, time timestamptz, driver text, link text, units jsonb, offers jsonb, present boolean)
       WHERE d.id = n.device AND (d.announced_at IS NULL OR d.announced_at <= n.time)`,
      [jsonb([...announced.values()])],
    );
  }
  const latest = new Map(
    inOrder(states).map(({ device, time, state }) => [device, { device, time: iso(time), state }]),
  );
  if (latest.size > 0) {
    await tx.query(
      `UPDATE device d SET state = n.state, state_at = n.time
       FROM jsonb_to_recordset($1) AS n (device text, time timestamptz, state jsonb)
       WHERE d.id = n.device AND (d.state_at IS NULL OR d.state_at <= n.time)`,
      [jsonb([...latest.values()])],
    );
  }
}

export async function writeGaps(tx: Transaction, gaps: EntryOf<'gap'>[]): Promise<void> {
  if (gaps.length === 0) return;
  const bounded = (time?: number): string | undefined =>
    time === undefined ? undefined : iso(Math.min(Math.max(time, 0), 1e14));
  const list = gaps.map(({ gateway, time, gap: { reason, detail, records, range } }) => ({
    ...range,
    gateway,
    time: iso(time),
    reason,
    detail,
    records,
    from: bounded(range?.from),
    to: bounded(range?.to),
  }));
  await tx.query(
    `INSERT INTO gap (gateway_id, time, reason, detail, records, stream, first_seq, last_seq, from_time, to_time)
     SELECT * FROM jsonb_to_recordset($1) AS g (gateway text, time timestamptz, reason text, detail text, records int8,
       stream text, first int8, last int8, "from" timestamptz, "to" timestamptz)`,
    [jsonb(list)],
  );
}

export async function writeSetAside(tx: Transaction, entries: EntryOf<'set-aside'>[]): Promise<void> {
  if (entries.length === 0) return;
  await tx.query(
    `INSERT INTO set_aside (time, gateway_id, device_id, reason, raw)
     SELECT * FROM jsonb_to_recordset($1) AS s (time timestamptz, gateway text, device text, reason text, raw text)`,
    [
      jsonb(
        entries.map(({ time, gateway, device, reason, raw }) => ({ time: iso(time), gateway, device, reason, raw })),
      ),
    ],
  );
}
