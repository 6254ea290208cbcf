import { crc32 } from 'node:zlib';
import { applyReports } from '../commands/reports.ts';
import { codeOf, messageOf } from '../contract/mistake.ts';
import { Catalog, gatewayOf, MAX_METRICS_PER_DEVICE } from '../devices/catalog.ts';
import { iso } from '../history/instants.ts';
import { Partitions } from '../history/partitions.ts';
import { excerpt } from '../history/values.ts';
import { writeReadings } from '../history/write-readings.ts';
import { Batcher } from '../platform/batcher.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { anyLiveReaders, type BusEvent, emitEvents } from '../platform/events.ts';
import { claimEntries } from './claim.ts';
import type { Entry, EntryOf, Parcel, Share } from './entries.ts';
import { writeCounters, writeDevices, writeErrors, writeGaps, writeSetAside } from './write-events.ts';

export type EntriesByType = { [Type in Entry['type']]: EntryOf<Type>[] };

/** A transaction locks its streams and series. Sources share neither, so each keeps to one lane, and lanes run side by side. */
const LANES = 4;
const ENTRIES_PER_TRANSACTION = 25_000;
/** Updating a series' total and rollup costs several readings, so the more series there are, the longer readings are gathered. */
const LINGER_MS_PER_SERIES = 0.06;
const LONGEST_LINGER_MS = 200;
/** Deadlock, a device deleted meanwhile, a partition dropped meanwhile: all gone on a second look. */
const STALE = new Set(['40P01', '23503', '23514', '42P01']);

function byType(lists: Entry[][]): EntriesByType {
  const sorted: EntriesByType = {
    reading: [],
    error: [],
    counters: [],
    device: [],
    state: [],
    command: [],
    gap: [],
    'set-aside': [],
  };
  for (const entries of lists) {
    for (const entry of entries) {
      if (entry.type === 'reading') sorted.reading.push(entry);
      else (sorted[entry.type] as Entry[]).push(entry);
    }
  }
  return sorted;
}

function setAside(entry: Entry, reason: string): EntryOf<'set-aside'> {
  const device = 'device' in entry ? entry.device : undefined;
  const gateway = (device ? gatewayOf(device) : 'gateway' in entry ? entry.gateway : undefined) ?? undefined;
  const raw = excerpt(entry.type === 'reading' ? [entry.time, device, entry.metric, entry.value] : entry);
  return { type: 'set-aside', seq: entry.seq, time: Date.now(), gateway, device, reason, raw };
}

/** Whether the data itself is at fault, so that trying again cannot help. */
function isPoison(error: unknown): boolean {
  return error instanceof RangeError || /^(22|54)/.test(codeOf(error));
}

function liveEvents({ reading, error }: EntriesByType): BusEvent[] {
  return [
    ...reading.map(
      ({ device, time, metric, value }): BusEvent => ({
        type: 'reading',
        data: { device, time: iso(time), metric, value },
      }),
    ),
    ...error.map(
      ({ device, time, fault }): BusEvent => ({ type: 'error', data: { device, time: iso(time), ...fault } }),
    ),
  ];
}

/** Stores parcels exactly once. Callers that come together share a transaction. */
export class Store {
  readonly #catalog: Catalog;
  readonly #partitions: Partitions;
  readonly #db: Database;
  readonly #onStored: (entries: EntriesByType, freedDevices: string[]) => void;
  readonly #lanes = Array.from({ length: LANES }, () => this.#newLane());

  /** `onStored` hears of each commit; `freedDevices` may now get their next command. */
  constructor(db: Database, onStored: (entries: EntriesByType, freedDevices: string[]) => void) {
    this.#db = db;
    this.#onStored = onStored;
    this.#catalog = new Catalog(db);
    this.#partitions = new Partitions(db);
  }

  /** Entries that are waiting or being written. */
  get load(): number {
    return this.#lanes.reduce((total, { load }) => total + load, 0);
  }

  /** Resolves after the commit. */
  store(share: Share): Promise<void> {
    return (this.#lanes[crc32(share.source) % LANES] as Batcher<Share>).add(share, share.size + 1);
  }

  #newLane(): Batcher<Share> {
    let series = 0;
    return new Batcher({
      run: async (shares) => {
        series = await this.#storeSafely(shares.flatMap((share) => share.open()));
      },
      maxWeight: ENTRIES_PER_TRANSACTION,
      lingerMs: () => Math.min(LONGEST_LINGER_MS, Math.floor(series * LINGER_MS_PER_SERIES)),
      concurrency: 1,
    });
  }

  /** Gives the number of series that it wrote to. */
  async #storeSafely(parcels: Parcel[]): Promise<number> {
    try {
      return await this.#storeFresh(parcels);
    } catch (error) {
      if (!isPoison(error)) throw error;
      await this.#isolate(parcels, error);
      return 0;
    }
  }

  /** Halves what the database refused until the record at fault stands alone, and sets that one aside. */
  async #isolate(parcels: Parcel[], error: unknown): Promise<void> {
    const [parcel] = parcels as [Parcel];
    const { origin, entries } = parcel;
    const [lowest = 0, highest = 0] = [entries[0]?.seq, entries.at(-1)?.seq];
    if (parcels.length > 1) {
      await this.#storeSafely(parcels.slice(0, parcels.length >> 1));
      await this.#storeSafely(parcels.slice(parcels.length >> 1));
    } else if (origin && lowest < highest) {
      const middle = Math.floor((lowest + highest) / 2);
      await this.#storeSafely([
        {
          origin: { ...origin, range: [origin.range[0], middle] },
          entries: entries.filter(({ seq }) => seq <= middle),
        },
      ]);
      await this.#storeSafely([
        {
          origin: { ...origin, range: [middle + 1, origin.range[1]] },
          entries: entries.filter(({ seq }) => seq > middle),
        },
      ]);
    } else {
      parcel.entries = entries.map((entry) => setAside(entry, `the database refused it: ${messageOf(error)}`));
      await this.#storeFresh(parcels);
    }
  }

  async #storeFresh(parcels: Parcel[]): Promise<number> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#prepare(parcels);
        const { entries, freed, series } = await this.#db.transaction((tx) => this.#write(tx, parcels));
        this.#onStored(entries, freed);
        return series;
      } catch (error) {
        if (attempt === 4 || !STALE.has(codeOf(error))) throw error;
        this.#catalog.forget();
        this.#partitions.forget();
      }
    }
  }

  /** Outside the transaction, so that what is created here holds no lock while readings are written. */
  async #prepare(parcels: Parcel[]): Promise<void> {
    const { reading, gap, device, ...others } = byType(parcels.map(({ entries }) => entries));
    const named = [...others.error, ...others.counters, ...others.state, ...others['set-aside']];
    const unknown = named.flatMap(({ device: id }) => (id && !this.#catalog.knows(id) ? [id] : []));
    await this.#catalog.ensureDevices([...new Set([...unknown, ...device.map((entry) => entry.device)])]);
    await this.#catalog.ensureGateways(gap.map(({ gateway }) => gateway));
    await this.#catalog.resolve(reading);
    await this.#partitions.ensure(reading);
    if (reading.every(({ series }) => series > 0)) return;
    const reason = `the device already has ${MAX_METRICS_PER_DEVICE} metrics`;
    for (const parcel of parcels) {
      parcel.entries = parcel.entries.map((entry) =>
        entry.type === 'reading' && !entry.series ? { ...setAside(entry, reason), messageId: entry.messageId } : entry,
      );
    }
  }

  async #write(
    tx: Transaction,
    parcels: Parcel[],
  ): Promise<{ entries: EntriesByType; freed: string[]; series: number }> {
    const fresh = await claimEntries(tx, parcels);
    const entries = byType(fresh);
    for (const [index, parcel] of parcels.entries()) {
      if (!parcel.origin) parcel.stored = fresh[index]?.filter(({ type }) => type === 'reading').length;
    }
    const series = await writeReadings(tx, entries.reading);
    await writeErrors(tx, entries.error);
    await writeCounters(tx, entries.counters);
    await writeDevices(tx, entries.device, entries.state);
    await writeGaps(tx, entries.gap);
    const { freed, strays } = await applyReports(tx, entries.command);
    for (const { seq, time, sender, direct, report } of strays) {
      const from = direct ? { device: sender } : { gateway: sender };
      entries['set-aside'].push({
        type: 'set-aside',
        seq,
        time,
        ...from,
        reason: 'no such command was sent to it',
        raw: excerpt(report),
      });
    }
    await writeSetAside(tx, entries['set-aside']);

    const events = entries.state.map(({ device, state }): BusEvent => ({ type: 'device', data: { device, ...state } }));
    const watched = entries.reading.length + entries.error.length > 0 && (await anyLiveReaders(tx));
    await emitEvents(tx, watched ? events.concat(liveEvents(entries)) : events);
    return {
      entries,
      series,
      freed: [...freed, ...entries.device.filter(({ present }) => present).map(({ device }) => device)],
    };
  }
}
