import type { Range } from '../contract/messages.ts';
import { rows, type Transaction } from '../platform/database.ts';
import type { Entry, MessageId, Parcel } from './entries.ts';
import { fromMultirange, mergeRanges, splitRanges, toMultirange } from './ranges.ts';

export interface StreamRanges {
  gateway: string | null;
  stream: string;
  ranges: Range[];
}

/** The streams of ingest processes belong to a name that no gateway can have. */
const ownerOf = (gateway: string | null): string => gateway ?? '';
const keyOf = (owner: string, id: string): string => `${owner} ${id}`;

/** Sorted, so that all writers lock streams in the same order. */
export function rangesByStream(parcels: Parcel[]): StreamRanges[] {
  const streams = new Map<string, StreamRanges>();
  for (const { origin } of parcels) {
    if (!origin) continue;
    const key = keyOf(ownerOf(origin.gateway), origin.stream);
    const stream = streams.get(key) ?? { gateway: origin.gateway, stream: origin.stream, ranges: [] };
    streams.set(key, stream);
    stream.ranges.push(origin.range);
  }
  return [...streams]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, stream]) => ({ ...stream, ranges: mergeRanges(stream.ranges) }));
}

async function claimRanges(tx: Transaction, streams: StreamRanges[]): Promise<Map<string, Range[]>> {
  if (streams.length === 0) return new Map();
  const claimed = await rows<{ owner: string; id: string; fresh: string }>(
    tx,
    `INSERT INTO stream (owner, id, stored, fresh)
     SELECT owner, id, ranges::int8multirange, ranges::int8multirange
     FROM unnest($1::text[], $2::text[], $3::text[]) n (owner, id, ranges)
     ON CONFLICT (owner, id) DO UPDATE SET stored = stream.stored + excluded.stored, fresh = excluded.stored - stream.stored
     RETURNING owner, id, fresh::text`,
    streams.map(({ gateway }) => ownerOf(gateway)),
    streams.map(({ stream }) => stream),
    streams.map(({ ranges }) => toMultirange(ranges)),
  );
  return new Map(claimed.map(({ owner, id, fresh }) => [keyOf(owner, id), fromMultirange(fresh)]));
}

/** The messages whose id is new. Of several with one id, that is the first. */
async function claimMessageIds(tx: Transaction, ids: Set<MessageId>): Promise<Set<MessageId | undefined>> {
  const firsts = new Map([...ids].reverse().map((id) => [keyOf(id.device, id.id), id]));
  const claimed = await rows<MessageId>(
    tx,
    `INSERT INTO message_id (device_id, id) SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1, 2
     ON CONFLICT DO NOTHING RETURNING device_id AS device, id`,
    [...firsts.values()].map(({ device }) => device),
    [...firsts.values()].map(({ id }) => id),
  );
  return new Set(claimed.map(({ device, id }) => firsts.get(keyOf(device, id))));
}

/**
 * Marks the parcels as stored, and gives for each the entries that were not stored before.
 * The rows it locks make any other transaction with the same records wait, and then find them taken.
 */
export async function claimEntries(tx: Transaction, parcels: Parcel[]): Promise<Entry[][]> {
  const unclaimed = await claimRanges(tx, rangesByStream(parcels));
  const fresh = parcels.map(({ origin, entries }) => {
    if (!origin) return entries;
    const key = keyOf(ownerOf(origin.gateway), origin.stream);
    const { inside, outside } = splitRanges(unclaimed.get(key) ?? [], origin.range);
    unclaimed.set(key, outside);
    const whole = inside[0]?.[0] === origin.range[0] && inside[0][1] === origin.range[1];
    return whole ? entries : entries.filter(({ seq }) => inside.some(([first, last]) => first <= seq && seq <= last));
  });

  const ids = new Set<MessageId>();
  for (const entries of fresh) for (const { messageId } of entries) if (messageId) ids.add(messageId);
  if (ids.size === 0) return fresh;
  const claimed = await claimMessageIds(tx, ids);
  return fresh.map((entries) => entries.filter(({ messageId }) => !messageId || claimed.has(messageId)));
}
