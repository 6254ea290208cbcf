// Which events a live stream gets.
import { z } from 'zod';
import { repeated } from '../api/route.ts';
import { gatewayOf } from '../contract/names.ts';
import { rows, type Sql } from '../platform/database.ts';
import type { BusEvent } from '../platform/events.ts';
import { groupingsOf, isGrouped, knownGatewaysSql, selectionSchema } from './selection.ts';

const TYPES = ['reading', 'error', 'device', 'command', 'alarm'] as const;

export const filterSchema = selectionSchema.extend({
  type: repeated(z.enum(TYPES)),
  metric: repeated(z.string()).describe('Narrows the readings only'),
});
export type Filter = z.output<typeof filterSchema>;

const among = (allowed: readonly string[] | undefined, value: unknown): boolean =>
  !allowed || allowed.includes(value as string);

/** By what the event itself says. */
export function mayPass({ type: types, device, gateway, metric, customer }: Filter, { type, data }: BusEvent): boolean {
  return (
    among(types ?? TYPES, type) &&
    among(device, data.device) &&
    among(gateway, data.device ? gatewayOf(data.device) : data.gateway) &&
    (type !== 'reading' || among(metric, data.metric)) &&
    (typeof data.onlyFor !== 'string' || among(customer, data.onlyFor))
  );
}

export const needsGroupings = ({ tag, customer }: Filter): boolean => Boolean(tag ?? customer);

/** Each customer that these events are only for, with each of their gateways that it still knows of. */
async function knownPairs(sql: Sql, events: BusEvent[], gateways: string[]): Promise<Set<string>> {
  const customers = new Set(events.flatMap(({ data }) => data.onlyFor ?? []));
  if (customers.size === 0 || gateways.length === 0) return new Set();
  const found = await rows<{ pair: string }>(
    sql,
    `SELECT customer || ' ' || known.id AS pair FROM unnest($1::text[]) customer, LATERAL ${knownGatewaysSql('= customer')} known
     WHERE known.id = ANY ($2)`,
    [...customers],
    gateways,
  );
  return new Set(found.map(({ pair }) => pair));
}

/**
 * Gives a test of these events by tags and customers. Those are read after the events were committed and never kept, so
 * nothing that happens after a device was moved reaches its former customer.
 */
export async function groupingTest(
  sql: Sql,
  events: BusEvent[],
): Promise<(filter: Filter, event: BusEvent) => boolean> {
  const devices = await groupingsOf(
    sql,
    'device',
    events.flatMap(({ data }) => data.device ?? []),
  );
  const named = events.flatMap(({ data }) => (!data.device && data.gateway ? String(data.gateway) : []));
  const gateways = await groupingsOf(sql, 'gateway', named);
  const known = await knownPairs(sql, events, named);
  return (filter, { data: { device, gateway, onlyFor } }) => {
    if (!needsGroupings(filter)) return true;
    const customer = known.has(`${onlyFor} ${gateway}`)
      ? String(onlyFor)
      : (gateways.get(String(gateway))?.customer ?? null);
    const grouping = device ? devices.get(device) : { tags: [], customer };
    return grouping !== undefined && isGrouped(filter, grouping);
  };
}
