import { type NewError, writeToOutbox } from '../../alarms/outbox/outbox.ts';
import type { WatchedMetrics } from '../../alarms/outbox/watched-metrics.ts';
import { iso } from '../../base/time.ts';
import { answersIn } from '../../commands/firmware-answers.ts';
import { applyReports, withOpenCommands } from '../../commands/reports.ts';
import { excerpt } from '../../contract/json.ts';
import { stillExist } from '../../devices/known-peers.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Transaction } from '../../platform/database.ts';
import { type BusEvent, emitEvents } from '../../platform/events.ts';
import type { Columns } from '../../storage/columns.ts';
import type { DueHead } from '../../storage/compact/compact.ts';
import { lockDevices } from '../../storage/locks.ts';
import { logChanges } from '../../storage/log.ts';
import { Deleted, Heads } from '../../storage/write/heads.ts';
import { type Batch, type Event, type EventOf, newBatch, ofType } from '../batch.ts';
import { addCounters } from './counters.ts';
import { deduplicate, rangesByStream, type StreamRanges } from './deduplicate.ts';
import { writeGaps } from './gaps.ts';
import { peersIn, seriesIn } from './prepare.ts';
import { writeSetAside } from './set-aside.ts';
import { writeTopicCounts } from './topic-counts.ts';
import { writeDevices, writeErrors } from './write-events.ts';
import { writeFirmware } from './write-firmware.ts';

/** What one transaction stored. */
export interface Written {
  /** The new readings of each batch. */
  readings: number[];
  errors: number;
  setAside: number;
  /** What firmware has sent, and was set aside. */
  refused: EventOf<'set-aside'>[];
  /** The heads to compact. */
  due: DueHead[];
  /** Whether earlier values are left to be dropped. */
  overwrites: boolean;
  /** The gateways' records that are safe now, new or not. */
  safe: StreamRanges[];
  /** The devices that may get their next command. */
  freed: string[];
}

type EventsWritten = Pick<Written, 'setAside' | 'freed'> & { gaps: number[] };

interface WriteOptions {
  clock: Clock;
  watched: WatchedMetrics;
  /** The epoch in which the batches were prepared. */
  preparedIn: string | undefined;
}

/** They were prepared in another epoch, whose ids of series may since have been given to others. */
export class NewEpoch extends Error {
  readonly epoch: string | undefined;

  constructor(epoch: string | undefined) {
    super('the database has restarted');
    this.epoch = epoch;
  }
}

const forRules = ({ device, fault, time }: EventOf<'error'>): NewError => [
  device,
  String(fault.code),
  fault.name,
  time,
];
const stateEvent = ({ device, state }: EventOf<'state'>): BusEvent => ({ type: 'device', data: { device, ...state } });

const errorEvent = ({ device, time, fault }: EventOf<'error'>): BusEvent => ({
  type: 'error',
  data: { device, time: iso(time), ...fault },
});

function strayReport({ seq, time, sender, direct, report }: EventOf<'command'>): Event {
  const from = direct ? { device: sender } : { gateway: sender };
  return { type: 'set-aside', seq, time, ...from, reason: 'no such command was sent to it', raw: excerpt(report) };
}

/** Writes all that is no reading and no counter. */
async function writeEvents(tx: Transaction, batches: Batch[], events: Event[]): Promise<EventsWritten> {
  const peers = peersIn(events);
  for (const { gateway, events } of batches) if (gateway && events.some(hasRow)) peers.gateways.add(gateway);
  // For readings and counters, their heads see to this.
  if (!(await stillExist(tx, peers))) throw new Deleted();
  const [announcements, firmware] = [ofType(events, 'device'), ofType(events, 'firmware')];
  const routine = ofType(events, 'routine').map((event) => ({ ...event, kind: 'routine' as const }));
  const losses = ofType(events, 'gap').map(({ gap, gateway, time }) => ({ ...gap, gateway, time }));
  await writeErrors(tx, ofType(events, 'error'));
  await writeDevices(tx, announcements, ofType(events, 'state'));
  await writeFirmware(tx, firmware);
  const told = [...announcements, ...firmware].flatMap(
    ({ device, present }) => (present !== undefined && device) || [],
  );
  await logChanges(tx, told);
  await writeTopicCounts(tx, routine);
  const gaps = await writeGaps(tx, losses);
  const answers = await answersIn(
    tx,
    batches.flatMap(({ heard = [] }) => heard),
  );
  const { freed, strays } = await applyReports(tx, ofType(events, 'command'), answers);
  const setAside = await writeSetAside(tx, [...batches, newBatch(undefined, strays.map(strayReport))]);
  const arrived = announcements.filter(({ present }) => present).map(({ device }) => device);
  return { gaps, setAside, freed: await withOpenCommands(tx, [...freed, ...arrived]) };
}

const hasRow = (event: Event): boolean => event.type !== 'counters' && !(event.type === 'firmware' && event.known);

/** One transaction: it drops what is stored already, writes the rest, and tells the rules and the live streams. */
export async function writeBatches(
  tx: Transaction,
  batches: Batch[],
  { clock, watched, preparedIn }: WriteOptions,
): Promise<Written> {
  const series = seriesIn(batches);
  await lockDevices(tx, 'heads', series);
  const heads = await Heads.of(tx, series, clock.present());
  const fresh = await deduplicate(tx, heads, batches, clock.now());
  const events = fresh.flatMap((batch) => batch.events);
  for (const { readings } of fresh) readings.addTo(heads);
  for (const counters of ofType(events, 'counters')) addCounters(heads, counters);
  const due = await heads.write();
  const { gaps, setAside, freed } = await writeEvents(tx, fresh, events.filter(hasRow));

  const errors = ofType(events, 'error');
  const told = ofType(events, 'state').map(stateEvent);
  if (series.length + errors.length + gaps.length > 0) {
    const { epoch, anyRules, anyReaders, metrics } = await watched.read(tx);
    if (series.length > 0 && epoch !== preparedIn) throw new NewEpoch(epoch);
    const readings = new Map<number, Columns>();
    if (metrics.size > 0)
      for (const batch of fresh) batch.readings.gather((name) => metrics.has(name.trim()), readings);
    if (anyRules) await writeToOutbox(tx, readings, errors.map(forRules), gaps);
    if (anyReaders) told.push({ type: 'log', data: {} }, ...errors.map(errorEvent));
  }
  await emitEvents(tx, told);
  return {
    readings: fresh.map((batch) => batch.readings.length),
    errors: errors.length,
    setAside,
    refused: ofType(events, 'set-aside').filter(({ format }) => format),
    due,
    overwrites: fresh.some(({ overwrites }) => overwrites),
    safe: rangesByStream(fresh.filter(({ gateway }) => gateway)),
    freed,
  };
}
