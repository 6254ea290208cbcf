import { z } from 'zod';
import { type LinkState, linkStateSchema, type SpoolState } from '../contract/messages.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { countersSchema, countersView } from './counters.ts';
import { deleteDevices } from './devices.ts';

export const gatewaySchema = z.object({
  id: z.string(),
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  version: z.string().nullable(),
  clockSkewMs: z.number().nullable().describe('How far its system clock is ahead of the backend'),
  spool: z
    .object({ records: z.int(), bytes: z.int(), oldest: z.date().nullable(), ageSeconds: z.number() })
    .nullable()
    .describe('As of lastSeen'),
  links: z.array(linkStateSchema.extend({ counters: countersSchema })),
  devices: z.int(),
  gaps: z.int(),
  lostRecords: z.int(),
  createdAt: z.date(),
});
export type GatewayView = z.output<typeof gatewaySchema>;

type GatewayRow = Omit<GatewayView, 'spool' | 'links'> & {
  spool: SpoolState | null;
  links: (LinkState & { counts: Record<string, number> | null })[];
};

/** A record that was dropped from the spool is not lost if it had been stored and only its acknowledgement was missing. */
export const GAP_SIZE = `CASE WHEN gap.stream IS NULL THEN gap.records ELSE (
  SELECT coalesce(sum(upper(part) - lower(part)), 0)::int8 FROM unnest(int8multirange(int8range(gap.first_seq, gap.last_seq, '[]'))
    - coalesce((SELECT stored FROM stream WHERE owner = gap.gateway_id AND id = gap.stream), '{}')) part) END`;

export async function findGateways(
  sql: Sql,
  { id, after, limit }: { id?: string; after?: string; limit: number },
): Promise<GatewayView[]> {
  const found = await rows<GatewayRow>(
    sql,
    `SELECT g.id, p.online, g.last_seen AS "lastSeen", g.version, g.clock_skew_ms AS "clockSkewMs", g.spool,
       (SELECT coalesce(jsonb_agg(link || jsonb_build_object('counts', c.counts) ORDER BY n), '[]')
        FROM jsonb_array_elements(g.links) WITH ORDINALITY l (link, n)
        LEFT JOIN counter_total c ON c.subject = g.id || '/' || (link ->> 'name')) AS links,
       (SELECT count(*) FROM device WHERE gateway_id = g.id) AS devices, lost.*, g.created_at AS "createdAt"
     FROM gateway g JOIN gateway_presence p USING (id)
     CROSS JOIN LATERAL (SELECT count(*) AS gaps, coalesce(sum(${GAP_SIZE}), 0)::int8 AS "lostRecords" FROM gap WHERE gateway_id = g.id) lost
     WHERE ($1::text IS NULL OR g.id = $1) AND ($2::text IS NULL OR g.id > $2) ORDER BY g.id LIMIT $3`,
    ...[id, after, limit],
  );
  return found.map((row) => {
    const { spool, links, lastSeen } = row;
    const oldest = spool?.oldest == null ? null : new Date(spool.oldest);
    const ageSeconds = oldest && lastSeen ? Math.max(0, (lastSeen.getTime() - oldest.getTime()) / 1000) : 0;
    return {
      ...row,
      spool: spool && { ...spool, oldest, ageSeconds },
      links: links.map(({ counts, ...link }) => ({ ...link, counters: countersView(counts) })),
    };
  });
}

/** Its streams stay: they keep a gateway that comes back under this name from storing old records twice. */
export async function deleteGateway(db: Database, id: string): Promise<void> {
  const devices = await db.prisma.device.findMany({ where: { gatewayId: id }, select: { id: true } });
  await deleteDevices(
    db,
    devices.map((device) => device.id),
  );
  await db.transaction(async (tx) => {
    await tx.query('DELETE FROM gateway WHERE id = $1', [id]);
    await tx.query('DELETE FROM set_aside WHERE gateway_id = $1', [id]);
    for (const table of ['counter_total', 'counter_minute'])
      await tx.query(`DELETE FROM ${table} WHERE starts_with(subject, $1)`, [`${id}/`]);
  });
}
