import type pg from 'pg';
import { BRIEF_MS } from '../database.ts';
import { type LockName, tryLock } from '../locks.ts';
import { within } from '../timing.ts';
import { type Address, connect, disconnect } from './session.ts';

/** An advisory lock that one process holds for as long as it lives, and keeps asking. */
export class Lead {
  readonly #address: Address;
  readonly #lock: LockName;
  #client: pg.Client | undefined;
  #held = false;

  constructor(address: Address, lock: LockName) {
    this.#address = address;
    this.#lock = lock;
  }

  /** Says whether this process has it. Call it every second. */
  async claim(): Promise<boolean> {
    try {
      this.#client ??= await connect(this.#address);
      const client = this.#client;
      // The timeout frees the lock of a process whose connection went half open.
      const asking = client
        .query(`SET idle_session_timeout = '10s'`)
        .then(() => this.#held || tryLock(client, this.#lock, { session: true }));
      this.#held = await within(BRIEF_MS, 'the database', asking);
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
