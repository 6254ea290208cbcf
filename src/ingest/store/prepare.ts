import { gatewayOf } from '../../contract/names.ts';
import type { PeerKind } from '../../contract/topics.ts';
import { KnownPeers, MAX_DEVICES_PER_GATEWAY, type Peers } from '../../devices/known-peers.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Database } from '../../platform/database.ts';
import { MAX_METRICS_PER_DEVICE, type Series } from '../../storage/reading.ts';
import { Catalog } from '../../storage/write/catalog.ts';
import { SensorNames } from '../../storage/write/sensor-names.ts';
import { type Batch, type Event, type EventOf, filterBatch, type Item, itemsOf, newBatch, ofType } from '../batch.ts';
import { seriesOfCounters } from './counters.ts';
import { keepUptimes, nameSensors } from './earlier-messages.ts';
import { setAside } from './set-aside.ts';

const TOO_MANY_METRICS = `the device already has ${MAX_METRICS_PER_DEVICE} metrics`;
const TOO_MANY_DEVICES = `the gateway already has ${MAX_DEVICES_PER_GATEWAY} devices`;
const MANY_EVENTS = 2000;

const saysMore = ({ units, controls, optimistic, present }: EventOf<'firmware'>): boolean =>
  (units ?? controls ?? optimistic ?? present) !== undefined;

function peersOf(batches: Batch[]): Peers {
  const peers = peersIn(batches.flatMap(({ events }) => events));
  for (const { gateway, readings, events } of batches) {
    if (gateway && readings.length + events.length > 0) peers.gateways.add(gateway);
    let last: string | undefined;
    for (const { device } of readings.names) {
      if (device !== last) peers.devices.add(device);
      last = device;
    }
  }
  return peers;
}

export function peersIn(events: Event[]): Peers {
  const peers: Peers = { gateways: new Set(), devices: new Set() };
  for (const event of events) {
    if (event.device) peers.devices.add(event.device);
    // Each message of a hub gives an event.
    if ('gateway' in event && event.gateway) peers.gateways.add(event.gateway);
  }
  return peers;
}

/** Of their readings and counters. One may come more than once. */
export function seriesIn(batches: Batch[]): Series[] {
  const all: Series[] = [];
  for (const { readings, events } of batches) {
    for (const one of readings.names) all.push(one);
    for (const event of events) if (event.type === 'counters') for (const one of event.series ?? []) all.push(one);
  }
  return all;
}

/** Takes what `unwanted` names out of the batch, and gives it. */
function takeOut(
  batch: Batch,
  unwanted: (item: { device?: string; gateway?: string; metric?: string; series?: unknown }) => boolean,
): Item[] {
  const taken = itemsOf(filterBatch(batch, unwanted));
  Object.assign(
    batch,
    filterBatch(batch, (item) => !unwanted(item)),
  );
  return taken;
}

/** Makes the gateways, devices and series that batches need, and takes out of them what can have none. */
export class Preparer {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #peers: KnownPeers;
  readonly #catalog: Catalog;
  readonly #sensors: SensorNames;
  readonly #warn: (message: string) => void;

  constructor(db: Database, clock: Clock, warn: (message: string) => void) {
    this.#clock = clock;
    this.#db = db;
    this.#peers = new KnownPeers(db);
    this.#catalog = new Catalog(db);
    this.#sensors = new SensorNames(db, this.#catalog);
    this.#warn = warn;
  }

  /** Another process may have deleted a device. */
  forget(): void {
    for (const cache of [this.#peers, this.#catalog, this.#sensors]) cache.forget();
  }

  /** Whether it may take far longer than its bytes suggest. */
  isCostly({ readings, events }: Batch): boolean {
    return events.length > MANY_EVENTS || this.#catalog.lacksMany(readings.names);
  }

  async prepare(batches: Batch[]): Promise<void> {
    const absent = await this.#peers.admit(peersOf(batches));
    if (absent.gateways.size + absent.devices.size > 0) for (const batch of batches) this.#leaveOut(batch, absent);
    await keepUptimes(this.#db, batches);
    await nameSensors(this.#sensors, batches);
    const events = batches.flatMap((batch) => batch.events);
    for (const event of ofType(events, 'firmware'))
      event.known = !saysMore(event) && this.#peers.speaks(event.device, event.format);
    const counters = ofType(events, 'counters');
    for (const event of counters) event.series = seriesOfCounters(event);
    const all = seriesIn(batches);
    await this.#catalog.fillIn(all);
    if (all.every(({ series }) => series > 0)) return;
    for (const event of counters) event.series = event.series?.filter(({ series }) => series > 0);
    for (const batch of batches) {
      for (const item of takeOut(batch, (item) => 'metric' in item && item.series === 0))
        batch.events.push(setAside(item, TOO_MANY_METRICS, this.#clock.now(), batch.gateway));
    }
  }

  /** Call it after the commit. */
  noteStored(batches: Batch[]): void {
    for (const { events } of batches)
      for (const event of events)
        if (event.type === 'firmware' && event.device && !event.known)
          this.#peers.noteFormat(event.device, event.format);
  }

  #leaveOut(batch: Batch, { gateways, devices }: Peers): void {
    const isAbsent = ({ device = '' }: { device?: string }): boolean => devices.has(device);
    if (batch.gateway && gateways.has(batch.gateway)) {
      this.#ignore('gateway', batch.gateway);
      // Without an origin it is not acknowledged, so the records stay in the spool.
      Object.assign(batch, newBatch(batch.gateway), { origin: undefined });
    }
    for (const item of takeOut(batch, (item) => isAbsent(item) || gateways.has(item.gateway ?? ''))) {
      const gateway = 'gateway' in item && item.gateway ? item.gateway : gatewayOf(item.device ?? '');
      if (!gateway) this.#ignore('device', item.device ?? '');
      else if (gateways.has(gateway)) this.#ignore('gateway', gateway);
      else if (!('type' in item && item.type === 'firmware'))
        batch.events.push({
          ...setAside(item, TOO_MANY_DEVICES, this.#clock.now(), gateway),
          device: undefined,
          messageId: undefined,
        });
    }
  }

  #ignore(kind: PeerKind, id: string): void {
    this.#warn(`ignoring the deleted ${kind} ${id}; POST /api/v1/${kind}s adds it again`);
  }
}
