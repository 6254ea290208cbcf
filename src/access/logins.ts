import type { PeerKind } from '../contract/topics.ts';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { hashOf, newSecret } from './secrets.ts';

export interface Credentials {
  id: string;
  username: string;
  password: string;
}

/** Makes the broker accept this password and no other, or none if it is null, and cuts open connections. */
export type SetBrokerLogin = (kind: PeerKind, name: string, password: string | null) => Promise<void>;

/** The passwords of gateways and direct devices. The broker is told before the commit, so its refusal changes nothing. */
export class Logins {
  readonly #db: Database;
  readonly #tellBroker: SetBrokerLogin;

  constructor(db: Database, tellBroker: SetBrokerLogin) {
    this.#db = db;
    this.#tellBroker = tellBroker;
  }

  async check(name: string, password: string): Promise<PeerKind | undefined> {
    const [login] = await rows<{ kind: PeerKind }>(
      this.#db,
      'SELECT kind FROM login WHERE name = $1 AND hash = $2',
      name,
      hashOf(password),
    );
    return login?.kind;
  }

  /** Creates the gateway or device with its login; undefined if the name is taken. */
  register(kind: PeerKind, name: string): Promise<Credentials | undefined> {
    const password = newSecret('wlp');
    return this.#db.transaction(async (tx) => {
      const login = await tx.query('INSERT INTO login (name, kind, hash) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING', [
        name,
        kind,
        hashOf(password),
      ]);
      if (!login.rowCount) return undefined;
      await tx.query(`INSERT INTO ${kind} (id) VALUES ($1) ON CONFLICT DO NOTHING`, [name]);
      await tx.query('DELETE FROM deleted WHERE kind = $1 AND id = $2', [kind, name]);
      await this.#tellBroker(kind, name, password);
      return { id: name, username: name, password };
    });
  }

  /** Undefined if no such gateway or device was registered. */
  async rotate(kind: PeerKind, name: string): Promise<Credentials | undefined> {
    const password = newSecret('wlp');
    const found = await this.#db.transaction((tx) => this.#set(tx, kind, name, password));
    return found ? { id: name, username: name, password } : undefined;
  }

  revoke(kind: PeerKind, name: string): Promise<boolean> {
    return this.#db.transaction((tx) => this.#set(tx, kind, name, null));
  }

  /** Revokes, and frees the name. */
  async remove(kind: PeerKind, name: string): Promise<void> {
    await this.#db.transaction(async (tx) => {
      if (await this.#set(tx, kind, name, null)) await tx.query('DELETE FROM login WHERE name = $1', [name]);
    });
  }

  async #set(tx: Transaction, kind: PeerKind, name: string, password: string | null): Promise<boolean> {
    const changed = await tx.query('UPDATE login SET hash = $3 WHERE name = $1 AND kind = $2', [
      name,
      kind,
      password && hashOf(password),
    ]);
    if (!changed.rowCount) return false;
    await this.#tellBroker(kind, name, password);
    await emitEvents(tx, [{ type: 'login', data: { name, hash: password && hashOf(password) } }]);
    return true;
  }
}
