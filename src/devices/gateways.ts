import { z } from 'zod';
import { IS_SHARED } from '../access/customers/owned.ts';
import { loginWarningsSql } from '../access/logins/login-warnings.ts';
import { type LinkState, linkStateSchema, type SpoolState, type Traffic, trafficSchema } from '../contract/messages.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, type Found, firstRows, rows, type Sql } from '../platform/database.ts';
import { isoSql } from '../platform/time-range.ts';
import { countersSchema, countersView, readCounts } from './counters.ts';
import { duplicateWarningSql } from './duplicate-clients.ts';

export const gatewaySchema = z.object({
  id: z.string(),
  label: z.string().nullable(),
  tags: z.array(z.string()),
  customer: z.string().nullable(),
  shared: z
    .boolean()
    .describe("It has devices of other customers, so its links, configuration and frames are the operator's alone"),
  format: z.string().describe('With any other than wireloom, it is a hub'),
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  version: z.string().nullable(),
  clockSkewMs: z.number().nullable().describe('How far its system clock is ahead of the backend'),
  spool: z
    .object({
      records: z.int(),
      bytes: z.int(),
      oldest: z.date().nullable(),
      ageSeconds: z.number(),
      maxBytes: z.int().optional(),
      behind: z.boolean().optional(),
    })
    .nullable()
    .describe('As of its latest status'),
  traffic: trafficSchema
    .nullable()
    .describe(
      'The MQTT bytes that it has sent and received, as of its latest status; null if its agent does not count them',
    ),
  links: z.array(linkStateSchema.extend({ counters: countersSchema })),
  devices: z.int(),
  gaps: z.int(),
  lostRecords: z.int(),
  warnings: z
    .array(z.string())
    .describe("Doubts about its clock or the backend's, a second agent with its name, and trouble with its login"),
  createdAt: z.date(),
});
export type GatewayView = z.output<typeof gatewaySchema>;

type GatewayRow = Omit<GatewayView, 'spool' | 'links'> & {
  spool: SpoolState | null;
  statusAt: Date | null;
  links: LinkState[];
};

/** A record that was dropped from the spool is not lost if it had been stored and only its acknowledgement was missing. */
const lostSql = (numbers: string): string => `(SELECT coalesce(sum(upper(part) - lower(part)), 0) FROM unnest(${numbers}
  - coalesce((SELECT stored FROM stream WHERE owner = gap.gateway_id AND id = gap.stream), '{}')) part)`;
const NUMBERS = `int8range(gap.first_seq, gap.last_seq, '[]')`;

/** SQL for the record numbers of a stream that its gaps name. */
export const givenUpSql = (gateway: string, stream: string): string =>
  `coalesce((SELECT range_agg(${NUMBERS}) FROM gap WHERE gap.gateway_id = ${gateway} AND gap.stream = ${stream}), '{}')`;

/** SQL for the numbers that a row of `stream` has passed, and that are neither stored nor given up. */
export const holesSql = (row: string): string =>
  `(int8multirange(int8range(0, upper(${row}.stored))) - ${row}.stored - ${givenUpSql(`${row}.owner`, `${row}.id`)})`;

export const GAP_SIZE = `CASE WHEN gap.stream IS NULL THEN gap.records ELSE ${lostSql(`int8multirange(${NUMBERS})`)}::int8 END`;

const YET_TO_RESEND = `'the database has gone back, and it has yet to send again what it sent from ' || ${isoSql('g.lost_from')}
  || ' to ' || ${isoSql('g.lost_to')}`;

/** A stream's gaps are taken together, so that its stored ranges are passed over once. */
const LOSSES = `SELECT coalesce(sum(gaps), 0)::int8 AS gaps,
    coalesce(sum(CASE WHEN gap.stream IS NULL THEN gap.records ELSE ${lostSql('gap.numbers')} END), 0)::float8 AS "lostRecords"
  FROM (SELECT gateway_id, stream, count(*) AS gaps, sum(records) AS records, range_agg(${NUMBERS}) AS numbers
    FROM gap WHERE gateway_id = g.id GROUP BY 1, 2) gap`;

export async function findGateways(
  db: Database,
  clock: Clock,
  { id, customer, after, limit }: { id?: string; customer?: string[]; after?: string; limit: number },
): Promise<Found<GatewayView>> {
  const found = await firstRows<GatewayRow>(
    db,
    `SELECT g.id, g.label, g.tags, g.customer_id AS customer, shared, g.format, p.online, g.last_seen AS "lastSeen", g.version, g.clock_skew_ms + g.clock_lead_ms AS "clockSkewMs", g.spool,
       g.status_at AS "statusAt",
       CASE WHEN g.bytes_sent IS NOT NULL THEN jsonb_build_object('sent', g.bytes_sent, 'received', g.bytes_received) END AS traffic,
       array_remove(ARRAY[g.clock_doubt, ${duplicateWarningSql('g')}, ${YET_TO_RESEND}] || ${loginWarningsSql('g.id')}, NULL) AS warnings,
       CASE WHEN shared AND $3::text[] IS NOT NULL THEN '[]' ELSE g.links END AS links,
       (SELECT count(*) FROM device WHERE gateway_id = g.id AND ($3 IS NULL OR customer_id = ANY ($3))) AS devices, lost.*, g.created_at AS "createdAt"
     FROM gateway g JOIN gateway_presence p USING (id)
     CROSS JOIN LATERAL (${LOSSES}) lost CROSS JOIN LATERAL (SELECT ${IS_SHARED} AS shared OFFSET 0) s
     WHERE ($1::text IS NULL OR g.id = $1) AND ($2::text IS NULL OR g.id > $2) AND ($3 IS NULL OR g.customer_id = ANY ($3)) ORDER BY g.id`,
    [id, after, customer],
    limit,
  );
  const subjects = found.rows.flatMap(({ id, links }) => links.map(({ name }) => `${id}/${name}`));
  const counts = subjects.length > 0 ? await db.snapshot((tx) => readCounts(tx, subjects)) : undefined;
  const doubts = clock.doubts();
  const views = found.rows.map(({ statusAt, ...row }) => {
    const { spool, links } = row;
    const oldest = spool?.oldest == null ? null : new Date(spool.oldest);
    const ageSeconds = oldest && statusAt ? Math.max(0, (statusAt.getTime() - oldest.getTime()) / 1000) : 0;
    return {
      ...row,
      spool: spool && { ...spool, oldest, ageSeconds },
      links: links.map((link) => ({ ...link, counters: countersView(counts?.get(`${row.id}/${link.name}`)) })),
      warnings: [...row.warnings, ...doubts],
    };
  });
  return { ...found, rows: views };
}

export const readTraffic = (sql: Sql): Promise<({ gateway: string } & Traffic)[]> =>
  rows(
    sql,
    'SELECT id AS gateway, bytes_sent AS sent, bytes_received AS received FROM gateway WHERE bytes_sent IS NOT NULL',
  );
