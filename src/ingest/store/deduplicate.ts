import type { Range } from '../../contract/messages.ts';
import { mergeRanges, rangeWith } from '../../contract/ranges.ts';
import { prepared, rows, type Transaction } from '../../platform/database.ts';
import { noteOverwrites } from '../../storage/edit/overwrites.ts';
import { noteSentSince } from '../../storage/edit/sent-since.ts';
import type { Heads } from '../../storage/write/heads.ts';
import { type AckStyle, type Batch, filterBatch, newBatch } from '../batch.ts';
import { type MessageId, Readings } from '../readings.ts';
import { findRepeats } from './find-repeats.ts';
import { fromMultirange, toMultirange } from './multiranges.ts';

export interface StreamRanges {
  /** The streams of ingest processes belong to '', which no gateway can be named. */
  gateway: string;
  stream: string;
  ranges: Range[];
  /** How the messages that they came from want to be acknowledged. */
  acks: Set<AckStyle | undefined>;
}

/** Each transaction rewrites a stream's ranges, which take 21 bytes each in Postgres. */
const MAX_HOLES = 50_000;
const TOO_MANY_HOLES = `the stream's record numbers have some ${MAX_HOLES} holes; number records without holes, or begin a new stream`;

const keyOf = (owner: string, id: string): string => `${owner} ${id}`;
const streamOf = ({ gateway = '', origin }: Batch): string => keyOf(gateway, origin?.stream ?? '');

/** Sorted, so that all writers lock streams in the same order. */
export function rangesByStream(batches: Batch[]): StreamRanges[] {
  const streams = new Map<string, StreamRanges>();
  for (const batch of batches) {
    const { gateway = '', origin } = batch;
    if (!origin) continue;
    const stream = streams.get(streamOf(batch)) ?? { gateway, stream: origin.stream, ranges: [], acks: new Set() };
    streams.set(streamOf(batch), stream);
    stream.ranges.push(origin.range);
    stream.acks.add(batch.ack);
  }
  return [...streams]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, stream]) => ({ ...stream, ranges: mergeRanges(stream.ranges) }));
}

/** The numbers of each stream that were not stored before. A stream with too many holes is left out. */
async function claimRanges(tx: Transaction, streams: StreamRanges[]): Promise<Map<string, Range[]>> {
  if (streams.length === 0) return new Map();
  const claimed = await prepared<{ owner: string; id: string; fresh: string }>(
    tx,
    `INSERT INTO stream (owner, id, stored, fresh)
     SELECT owner, id, ranges::int8multirange, ranges::int8multirange
     FROM unnest($1::text[], $2::text[], $3::text[]) n (owner, id, ranges)
     ON CONFLICT (owner, id) DO UPDATE SET stored = stream.stored + excluded.stored, fresh = excluded.stored - stream.stored
     WHERE stream.owner = '' OR pg_column_size(stream.stored + excluded.stored) <= ${MAX_HOLES * 21}
     RETURNING owner, id, fresh::text`,
    streams.map(({ gateway }) => gateway),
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

async function keepNewRecords(tx: Transaction, batches: Batch[], time: number): Promise<Batch[]> {
  const unclaimed = await claimRanges(tx, rangesByStream(batches));
  const fresh = new Map<Batch, Batch>();
  /** Batches may overlap. In the order of their numbers, each keeps what none before it had. */
  const reached = new Map<string, number>();
  for (const batch of batches.toSorted((a, b) => (a.origin?.range[0] ?? 0) - (b.origin?.range[0] ?? 0))) {
    if (!batch.origin) continue;
    const { gateway, origin } = batch;
    const [key, [first, last]] = [streamOf(batch), origin.range];
    const [ranges, taken] = [unclaimed.get(key), reached.get(key) ?? -1];
    reached.set(key, Math.max(taken, last));
    if (!ranges) {
      const raw = JSON.stringify(origin);
      const events: Batch['events'] = [{ type: 'set-aside', seq: first, time, gateway, reason: TOO_MANY_HOLES, raw }];
      fresh.set(batch, newBatch(gateway, events));
    } else if (taken >= first || (rangeWith(ranges, first)?.[1] ?? -1) < last)
      fresh.set(
        batch,
        filterBatch(batch, ({ seq }) => seq > taken && rangeWith(ranges, seq) !== undefined),
      );
  }
  return batches.map((batch) => fresh.get(batch) ?? batch);
}

async function keepNewMessages(tx: Transaction, batches: Batch[]): Promise<Batch[]> {
  const ids = new Set<MessageId>();
  for (const { readings, events } of batches)
    for (const id of readings.messageIds.concat(events.map(({ messageId }) => messageId))) if (id) ids.add(id);
  if (ids.size === 0) return batches;
  const claimed = await claimMessageIds(tx, ids);
  return batches.map((batch) => filterBatch(batch, ({ messageId }) => !messageId || claimed.has(messageId)));
}

/** Only the devices that send something which is not later than all before it are searched for repeats. */
async function keepNewInstants(tx: Transaction, heads: Heads, batches: Batch[]): Promise<Batch[]> {
  const late = new Set<string>();
  for (const { readings } of batches) readings.findLate(heads, late);
  if (late.size === 0) return batches;
  const lists = batches.map(({ readings }) => (readings.owns.length > 0 ? readings.all() : undefined));
  const timed = lists.flatMap((list) => list?.filter(({ own, device }) => own && late.has(device)) ?? []);
  const repeats = await findRepeats(tx, heads, timed);
  const overwriting = timed.filter(({ overwrites }) => overwrites);
  await noteOverwrites(tx, overwriting);
  await noteSentSince(tx, [...repeats], overwriting);
  return batches.map((batch, index) => {
    const fresh = lists[index]?.filter((reading) => !repeats.has(reading));
    return fresh
      ? { ...batch, readings: Readings.of(fresh), overwrites: fresh.some(({ overwrites }) => overwrites) }
      : batch;
  });
}

/**
 * Marks the batches as stored, and gives of each what was not stored before.
 * What it locks makes any other transaction with the same records wait, and then find them taken.
 */
export async function deduplicate(tx: Transaction, heads: Heads, batches: Batch[], now: number): Promise<Batch[]> {
  const byNumber = await keepNewRecords(tx, batches, now);
  const byId = await keepNewMessages(tx, byNumber);
  return keepNewInstants(tx, heads, byId);
}
