import { iso } from '../../base/time.ts';
import { jsonb, type Sql } from '../../platform/database.ts';

/** A message that firmware will send again and again. Only the latest of its topic is kept, with a count of all. */
export interface TopicCount {
  kind: 'denied' | 'routine';
  time: number;
  /** One of the two is the sender. */
  gateway?: string;
  device?: string;
  topic?: string;
  reason: string;
  raw: string;
}

const MAX_TOPICS = 1000;
const MAX_COUNT = 2 ** 31 - 1;

/** `tally` is the sender, the kind and a hash, so that the rows of one sender and kind lie side by side in its index. */
const UPSERT_COUNTS = `
  WITH heard AS (
    SELECT *, concat(gateway, device, ' ', kind, ' ') AS head, md5(concat(reason, ' ', topic)) AS hash
    FROM ROWS FROM (jsonb_to_recordset($1) AS (kind text, time timestamptz, gateway text, device text, topic text, reason text, raw text))
      WITH ORDINALITY h (kind, time, gateway, device, topic, reason, raw, n)
  ), unknown AS (
    SELECT head, hash, row_number() OVER (PARTITION BY head ORDER BY min(n)) AS place FROM heard
    WHERE NOT EXISTS (SELECT FROM set_aside WHERE tally = head || hash) GROUP BY 1, 2
  ), taken AS MATERIALIZED (
    SELECT head, (SELECT count(*) FROM set_aside WHERE tally > head AND tally < head || '~') FROM unknown GROUP BY 1
  ), placed AS (
    SELECT heard.*, head || CASE WHEN place + count > ${MAX_TOPICS} THEN '' ELSE hash END AS tally
    FROM heard LEFT JOIN unknown USING (head, hash) LEFT JOIN taken USING (head)
  )
  INSERT INTO set_aside AS s (tally, kind, time, gateway_id, device_id, topic, raw, reason, count)
  SELECT DISTINCT ON (tally) tally, kind, time, gateway, device, topic, raw,
    CASE WHEN tally = head THEN 'all topics beyond the first ${MAX_TOPICS}; the latest: ' ELSE '' END || reason,
    count(*) OVER (PARTITION BY tally)
  FROM placed ORDER BY tally, n DESC
  ON CONFLICT (tally) DO UPDATE SET id = excluded.id, time = excluded.time, topic = excluded.topic, raw = excluded.raw,
    reason = excluded.reason, count = least(s.count::int8 + excluded.count, ${MAX_COUNT})`;

export async function writeTopicCounts(sql: Sql, counts: TopicCount[]): Promise<void> {
  if (counts.length === 0) return;
  await sql.query(UPSERT_COUNTS, [jsonb(counts.map((tally) => ({ ...tally, time: iso(tally.time) })))]);
}
