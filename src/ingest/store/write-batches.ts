import { ANY_RULES, type NewError, writeToOutbox } from '../../alarms/outbox/outbox.ts';
import { iso } from '../../base/time.ts';
import { applyReports } from '../../commands/reports.ts';
import { excerpt } from '../../contract/json.ts';
import { stillExist } from '../../devices/known-peers.ts';
import type { Clock } from '../../platform/clock.ts';
import { prepared, type Transaction } from '../../platform/database.ts';
import { ANY_LIVE_READERS, type BusEvent, emitEvents } from '../../platform/events.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import type { SeriesColumns } from '../../storage/columns.ts';
import { Gathering, type Packing, writeReadings } from '../../storage/write-readings.ts';
import { type Batch, type Event, type EventOf, newBatch, ofType } from '../batch.ts';
import { deduplicate, rangesByStream, type StreamRanges } from './deduplicate.ts';
import { writeGaps } from './gaps.ts';
import { peersOf } from './prepare.ts';
import { writeSetAside } from './set-aside.ts';
import { writeTopicCounts } from './topic-counts.ts';
import { writeCounters, writeDevices, writeErrors } from './write-events.ts';
import { writeFirmware } from './write-firmware.ts';

/** What one transaction stored. */
export interface Written {
  /** The new readings of each batch. */
  readings: number[];
  errors: number;
  setAside: number;
  /** What firmware has sent, and was set aside. */
  refused: EventOf<'set-aside'>[];
  series: number;
  /** The gateways' records that are safe now, new or not. */
  safe: StreamRanges[];
  /** The devices that may get their next command. */
  freed: string[];
}

type EventsWritten = Pick<Written, 'setAside' | 'freed'> & { gaps: number[] };

interface WriteOptions {
  clock: Clock;
  packing: Packing;
  /** The epoch in which the batches were prepared. */
  preparedIn: string | undefined;
}

/** A gateway or device was deleted after the batches were prepared. */
export class Deleted extends Error {}

/** They were prepared in another epoch, whose ids of series may since have been given to others. */
export class NewEpoch extends Error {
  readonly epoch: string | undefined;

  constructor(epoch: string | undefined) {
    super('the database has restarted');
    this.epoch = epoch;
  }
}

function bySeries(batches: Batch[]): SeriesColumns[] {
  const gathering = new Gathering();
  for (const { readings } of batches) readings.gatherInto(gathering);
  return gathering.all;
}

const forRules = ({ device, fault, time }: EventOf<'error'>): NewError => [
  device,
  String(fault.code),
  fault.name,
  time,
];
const stateEvent = ({ device, state }: EventOf<'state'>): BusEvent => ({ type: 'device', data: { device, ...state } });

function liveEvents(batches: Batch[], errors: EventOf<'error'>[]): BusEvent[] {
  return [
    ...batches
      .flatMap(({ readings }) => readings.all())
      .map(
        ({ device, time, metric, value }): BusEvent => ({
          type: 'reading',
          data: { device, time: iso(time), metric, value },
        }),
      ),
    ...errors.map(
      ({ device, time, fault }): BusEvent => ({ type: 'error', data: { device, time: iso(time), ...fault } }),
    ),
  ];
}

function strayReport({ seq, time, sender, direct, report }: EventOf<'command'>): Event {
  const from = direct ? { device: sender } : { gateway: sender };
  return { type: 'set-aside', seq, time, ...from, reason: 'no such command was sent to it', raw: excerpt(report) };
}

/** Whether live streams, and alarm rules, want to hear of what is new. The epoch comes along, which spares a round trip. */
async function audience(tx: Transaction): Promise<{ readers?: boolean; rules?: boolean; epoch?: string }> {
  return (
    (
      await prepared(tx, 'audience', `SELECT ${ANY_LIVE_READERS} AS readers, ${ANY_RULES} AS rules, ${EPOCH} AS epoch`)
    )[0] ?? {}
  );
}

/** Writes all that is no reading. */
async function writeEvents(tx: Transaction, batches: Batch[], events: Event[]): Promise<EventsWritten> {
  // For readings, the foreign key of their series sees to this.
  if (!(await stillExist(tx, peersOf(batches, ['events'])))) throw new Deleted('a device or gateway was deleted');
  const announcements = ofType(events, 'device');
  const routine = ofType(events, 'routine').map((event) => ({ ...event, kind: 'routine' as const }));
  const losses = ofType(events, 'gap').map(({ gap, gateway, time }) => ({ ...gap, gateway, time }));
  await writeErrors(tx, ofType(events, 'error'));
  await writeCounters(tx, ofType(events, 'counters'));
  await writeDevices(tx, announcements, ofType(events, 'state'));
  await writeFirmware(tx, ofType(events, 'firmware'));
  await writeTopicCounts(tx, routine);
  const gaps = await writeGaps(tx, losses);
  const { freed, strays } = await applyReports(tx, ofType(events, 'command'));
  const setAside = await writeSetAside(tx, [...batches, newBatch(undefined, strays.map(strayReport))]);
  const arrived = announcements.filter(({ present }) => present).map(({ device }) => device);
  return { gaps, setAside, freed: [...freed, ...arrived] };
}

/** One transaction: it drops what is stored already, writes the rest, and tells the rules and the live streams. */
export async function writeBatches(
  tx: Transaction,
  batches: Batch[],
  { clock, packing, preparedIn }: WriteOptions,
): Promise<Written> {
  const fresh = await deduplicate(tx, batches, clock.now());
  const [series, events] = [bySeries(fresh), fresh.flatMap((batch) => batch.events)];
  await writeReadings(tx, series, packing, clock.present());
  const { gaps, setAside, freed } = await writeEvents(tx, fresh, events);

  const errors = ofType(events, 'error');
  const { readers, rules, epoch } = series.length + errors.length + gaps.length > 0 ? await audience(tx) : {};
  if (series.length > 0 && epoch !== preparedIn) throw new NewEpoch(epoch);
  if (rules) await writeToOutbox(tx, series, errors.map(forRules), gaps);
  await emitEvents(
    tx,
    ofType(events, 'state')
      .map(stateEvent)
      .concat(readers ? liveEvents(fresh, errors) : []),
  );
  return {
    readings: fresh.map((batch) => batch.readings.length),
    errors: errors.length,
    setAside,
    refused: ofType(events, 'set-aside').filter(({ format }) => format),
    series: series.length,
    safe: rangesByStream(fresh.filter(({ gateway }) => gateway)),
    freed,
  };
}
