import { gatewayOf } from '../../contract/names.ts';
import type { PeerKind } from '../../contract/topics.ts';
import { KnownPeers, MAX_DEVICES_PER_GATEWAY, type Peers } from '../../devices/known-peers.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Database } from '../../platform/database.ts';
import { Places } from '../../storage/places.ts';
import { MAX_METRICS_PER_DEVICE } from '../../storage/reading.ts';
import { type Batch, filterBatch, type Item, itemsOf, newBatch } from '../batch.ts';
import { keepUptimes, nameSensors } from './earlier-messages.ts';
import { setAside } from './set-aside.ts';

const TOO_MANY_METRICS = `the device already has ${MAX_METRICS_PER_DEVICE} metrics`;
const TOO_MANY_DEVICES = `the gateway already has ${MAX_DEVICES_PER_GATEWAY} devices`;
const MANY_EVENTS = 2000;

export function peersOf(batches: Batch[], lists: ('readings' | 'events')[]): Peers {
  const peers: Peers = { gateways: new Set(), devices: new Set() };
  for (const batch of batches) {
    for (const list of lists) {
      if (batch.gateway && batch[list].length > 0) peers.gateways.add(batch.gateway);
      for (const { device } of list === 'events' ? batch.events : batch.readings.names)
        if (device) peers.devices.add(device);
    }
    // Each message of a hub gives an event.
    for (const event of batch.events) if ('gateway' in event && event.gateway) peers.gateways.add(event.gateway);
  }
  return peers;
}

/** Takes what `unwanted` names out of the batch, and gives it. */
function takeOut(
  batch: Batch,
  unwanted: (item: { device?: string; gateway?: string; series?: number }) => boolean,
): Item[] {
  const taken = itemsOf(filterBatch(batch, unwanted));
  Object.assign(
    batch,
    filterBatch(batch, (item) => !unwanted(item)),
  );
  return taken;
}

/** Makes the gateways, devices, series and partitions that batches need, and takes out of them what can have none. */
export class Preparer {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #peers: KnownPeers;
  readonly #places: Places;
  readonly #warn: (message: string) => void;

  constructor(db: Database, clock: Clock, warn: (message: string) => void) {
    this.#clock = clock;
    this.#db = db;
    this.#peers = new KnownPeers(db);
    this.#places = new Places(db);
    this.#warn = warn;
  }

  forget(): void {
    this.#peers.forget();
    this.#places.forget();
  }

  /** Whether it may take far longer than its bytes suggest. */
  isCostly({ readings, events }: Batch): boolean {
    return events.length > MANY_EVENTS || this.#places.areCostly(readings);
  }

  async prepare(batches: Batch[]): Promise<void> {
    const absent = await this.#peers.admit(peersOf(batches, ['readings', 'events']));
    if (absent.gateways.size + absent.devices.size > 0) for (const batch of batches) this.#leaveOut(batch, absent);
    await keepUptimes(this.#db, batches);
    await nameSensors(this.#places.sensors, batches);
    const readings = batches.map((batch) => batch.readings);
    await this.#places.prepare(readings);
    if (readings.every(({ names }) => names.every(({ series }) => series > 0))) return;
    for (const batch of batches) {
      for (const item of takeOut(batch, ({ series }) => series === 0))
        batch.events.push(setAside(item, TOO_MANY_METRICS, this.#clock.now(), batch.gateway));
    }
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
