import type pg from 'pg';
import { BRIEF_MS, rows } from '../database.ts';
import { within } from '../timing.ts';
import { type Address, connect, disconnect } from './session.ts';

/** An advisory lock that one process holds for as long as it lives, and keeps asking. */
export class Lead {
  readonly #address: Address;
  readonly #lock: number;
  #client: pg.Client | undefined;
  #held = false;

  constructor(address: Address, lock: number) {
    this.#address = address;
    this.#lock = lock;
  }

  /** Says whether this process has it. Call it every second. */
  async claim(): Promise<boolean> {
    try {
      this.#client ??= await connect(this.#address);
      // The timeout frees the lock of a process whose connection went half open.
      const asking = rows<{ mine: boolean }>(
        this.#client,
        `SELECT set_config('idle_session_timeout', '10s', false), CASE WHEN $2 THEN true ELSE pg_try_advisory_lock($1, 0) END AS mine`,
        this.#lock,
        this.#held,
      );
      this.#held = (await within(BRIEF_MS, 'the database', asking))[0]?.mine === true;
      return this.#held;
    } catch (error) {
      this.giveUp();
      throw error;
    }
  }

  giveUp(): void {
    if (this.#client) disconnect(this.#client);
    [this.#client, this.#held] = [undefined, false];
  }
}
