import type { Clock } from '../platform/clock.ts';
import { type Database, prepared, rows, type Sql } from '../platform/database.ts';
import { anyLiveReaders, emitEvents } from '../platform/events.ts';
import { msSql } from '../platform/time-range.ts';
import { selectedDevices } from './selection.ts';
import { DeviceTimers } from './timers.ts';

/** All of a gateway that its devices' presence depends on. */
const GATEWAYS = `SELECT id, concat_ws(' ', online, present, reading_delay_ms, counter_delay_ms) AS state
  FROM gateway JOIN gateway_presence USING (id)`;
const LOOK = `
  SELECT id AS device, online, was_online AS "wasOnline", ${msSql('online_until')} - ${msSql('now()')} AS "leftMs",
    last_seen > now() AS "heardAhead"
  FROM unnest($1::text[]) w (wanted), LATERAL (SELECT * FROM device JOIN device_presence USING (id) WHERE id = wanted OFFSET 0) d`;
/** Of several workers, only the first finds the change. */
const NOTE = `
  UPDATE device SET was_online = changed.online FROM (
    SELECT id, online FROM device JOIN unnest($1::text[], $2::bool[]) n (id, online) USING (id) WHERE was_online <> online
    FOR NO KEY UPDATE OF device SKIP LOCKED) changed
  WHERE device.id = changed.id RETURNING device.id AS device, changed.online`;

type Looked = { device: string; leftMs: number } & Record<'online' | 'wasOnline' | 'heardAhead', boolean>;

/** Tells live readers of devices that came or went. */
export class PresenceAnnouncer {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #timers = new DeviceTimers((sql) => selectedDevices(sql, {}));
  #gateways = new Map<string, string>();

  constructor(db: Database, clock: Clock) {
    [this.#db, this.#clock] = [db, clock];
  }

  async announce(): Promise<void> {
    if (!(await anyLiveReaders(this.#db))) return;
    try {
      await this.#wakeBehindChangedGateways(this.#db);
      const due = await this.#timers.take(this.#db, this.#clock.now());
      if (due.length > 0) await this.#look(due);
    } catch (error) {
      this.#timers.clear();
      throw error;
    }
  }

  async #wakeBehindChangedGateways(sql: Sql): Promise<void> {
    const [before, found] = [this.#gateways, await prepared<{ id: string; state: string }>(sql, GATEWAYS)];
    this.#gateways = new Map(found.map(({ id, state }) => [id, state]));
    const gateway = found.filter(({ id, state }) => before.get(id) !== state).map(({ id }) => id);
    if (gateway.length > 0) this.#timers.wake(await selectedDevices(sql, { gateway }));
  }

  async #look(due: string[]): Promise<void> {
    const found = await prepared<Looked>(this.#db, LOOK, due);
    for (const device of due) this.#timers.set(device, [{ at: Infinity, whenHeard: true }]);
    for (const { device, online, leftMs, heardAhead } of found)
      if (online) this.#timers.set(device, [{ at: this.#clock.now() + leftMs, whenHeard: heardAhead }]);
    const changed = found.filter(({ online, wasOnline }) => online !== wasOnline);
    if (changed.length === 0) return;
    const [devices, states] = [changed.map(({ device }) => device), changed.map(({ online }) => online)];
    const left = new Set(devices);
    await this.#db.transaction(async (tx) => {
      const noted = await rows<{ device: string; online: boolean }>(tx, NOTE, devices, states);
      for (const { device } of noted) left.delete(device);
      await emitEvents(
        tx,
        noted.map((data) => ({ type: 'device', data })),
      );
    });
    // These may have been locked.
    this.#timers.wake(left);
  }
}
