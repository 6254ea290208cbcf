import type { Sql } from '../platform/database.ts';
import { LogReader } from '../storage/log.ts';

/** When a device is to be looked at again. A change of the device always makes it due. */
export interface Next {
  at: number;
  /** Or as soon as something of it is stored. That can bring `at` nearer, if a wrong clock has heard it in the future. */
  whenHeard?: boolean;
}

const MOST_AT_ONCE = 20_000;
const SLOT_MS = 1000;

/**
 * Silence sends no message, so it has to be looked for. This says at which devices, so that nobody looks at all of them
 * each second. It is kept in memory, and begins with all of them due.
 */
export class DeviceTimers {
  readonly #all: (sql: Sql) => Promise<string[]>;
  readonly #due = new Set<string>();
  readonly #slots = new Map<number, Set<string>>();
  /** The slot of each device, if it has one. A device that is not here is due when it is heard. */
  readonly #timers = new Map<string, { slot: number; whenHeard: boolean }>();
  #log = new LogReader();
  #now = 0;

  constructor(all: (sql: Sql) => Promise<string[]>) {
    this.#all = all;
  }

  clear(): void {
    for (const known of [this.#due, this.#slots, this.#timers]) known.clear();
    this.#log = new LogReader();
  }

  wake(devices: Iterable<string>): void {
    for (const device of devices) this.#due.add(device);
  }

  /** Those that are due by `until`. Each has to be `set` again. */
  async take(sql: Sql, now: number, until = now): Promise<string[]> {
    if (now < this.#now - SLOT_MS) this.clear();
    this.#now = now;
    const entries = await this.#log.devices(sql);
    if (!entries) this.wake(await this.#all(sql));
    for (const { devices, changed } of entries ?? [])
      this.wake(changed ? devices : devices.filter((device) => this.#timers.get(device)?.whenHeard ?? true));
    for (const [slot, devices] of this.#slots)
      if (slot * SLOT_MS <= until && this.#slots.delete(slot)) this.wake(devices);
    const taken: string[] = [];
    for (const device of this.#due) if (taken.push(device) === MOST_AT_ONCE) break;
    for (const device of taken) this.#due.delete(device);
    return taken;
  }

  /** It is due with the first of these. */
  set(device: string, all: Next[]): void {
    this.#slots.get(this.#timers.get(device)?.slot ?? Infinity)?.delete(device);
    const slot = Math.floor(all.reduce((first, { at }) => Math.min(first, at), Infinity) / SLOT_MS);
    const whenHeard = all.some((next) => next.whenHeard);
    if (whenHeard && slot === Infinity) this.#timers.delete(device);
    else this.#timers.set(device, { slot, whenHeard });
    if (slot < Infinity) this.#slots.set(slot, (this.#slots.get(slot) ?? new Set()).add(device));
  }
}
