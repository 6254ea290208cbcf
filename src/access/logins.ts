import { Problem } from '../api/problem.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import type { Format } from '../contract/formats.ts';
import { Mistake } from '../contract/mistake.ts';
import { type Login, type PeerKind, topicPrefix } from '../contract/topics.ts';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { hashOf, newSecret } from './secrets.ts';

export interface Credentials {
  id: string;
  username: string;
  password: string;
  format: Format;
  topicPrefix: string;
}

/** Makes the broker accept this password and no other, or none if it is null, and cuts open connections. */
export type SetBrokerLogin = (login: Login, password: string | null) => Promise<void>;

const FORMAT_SQL = `coalesce(CASE kind WHEN 'gateway' THEN (SELECT format FROM gateway WHERE id = name)
  ELSE (SELECT format FROM device WHERE id = name) END, 'wireloom') AS format`;

export const nameTaken = (name: string): Problem =>
  new Problem(409, `a gateway or device is already named ${name}; they share their names`);

function credentials({ kind, name, format }: Login, password: string): Credentials {
  return { id: name, username: name, password, format, topicPrefix: topicPrefix(kind, name, format) };
}

/** The passwords of gateways and direct devices. The broker is told before the commit, so its refusal changes nothing. */
export class Logins {
  readonly #db: Database;
  readonly #tellBroker: SetBrokerLogin;

  constructor(db: Database, tellBroker: SetBrokerLogin) {
    this.#db = db;
    this.#tellBroker = tellBroker;
  }

  /** Whose password it is. */
  async find(password: string): Promise<Login | undefined> {
    const found = `SELECT kind, name, ${FORMAT_SQL} FROM login WHERE hash = $1`;
    return (await rows<Login>(this.#db, found, hashOf(password)))[0];
  }

  /** Those of these names that have one. */
  named(names: string[]): Promise<Login[]> {
    return rows(this.#db, `SELECT kind, name, ${FORMAT_SQL} FROM login WHERE name = ANY ($1)`, names);
  }

  /** Creates the gateway or device with its login; undefined if the name is taken. */
  register(kind: PeerKind, name: string, format: Format = 'wireloom'): Promise<Credentials | undefined> {
    const longest = format === 'wireloom' ? undefined : FIRMWARE[format].longestName;
    if (longest && name.length > longest)
      throw new Mistake(`id: ${format} cannot take the topic prefix of a name with more than ${longest} characters`);
    const password = newSecret('wlp');
    return this.#db.transaction(async (tx) => {
      const login = await tx.query('INSERT INTO login (name, kind, hash) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING', [
        name,
        kind,
        hashOf(password),
      ]);
      if (!login.rowCount) return undefined;
      await tx.query(
        `INSERT INTO ${kind} AS t (id, format, silence_limit) VALUES ($1, $2, ${format === 'wireloom' ? 'DEFAULT' : FIRMWARE[format].silenceLimit})
         ON CONFLICT (id) DO UPDATE SET format = $2, silence_limit = excluded.silence_limit WHERE t.format <> $2`,
        [name, format],
      );
      await tx.query('DELETE FROM deleted WHERE kind = $1 AND id = $2', [kind, name]);
      await this.#tellBroker({ kind, name, format }, password);
      return credentials({ kind, name, format }, password);
    });
  }

  /** Undefined if no such gateway or device was registered. */
  async rotate(kind: PeerKind, name: string): Promise<Credentials | undefined> {
    const password = newSecret('wlp');
    const found = await this.#db.transaction((tx) => this.#set(tx, kind, name, password));
    return found && credentials(found, password);
  }

  async revoke(kind: PeerKind, name: string): Promise<boolean> {
    return Boolean(await this.#db.transaction((tx) => this.#set(tx, kind, name, null)));
  }

  /** Revokes, and frees the name. */
  async remove(kind: PeerKind, name: string): Promise<void> {
    await this.#db.transaction(async (tx) => {
      if (await this.#set(tx, kind, name, null)) await tx.query('DELETE FROM login WHERE name = $1', [name]);
    });
  }

  async #set(tx: Transaction, kind: PeerKind, name: string, password: string | null): Promise<Login | undefined> {
    const hash = password && hashOf(password);
    const [login] = await rows<Login>(
      tx,
      `UPDATE login SET hash = $3 WHERE name = $1 AND kind = $2 RETURNING kind, name, ${FORMAT_SQL}`,
      name,
      kind,
      hash,
    );
    if (!login) return undefined;
    await this.#tellBroker(login, password);
    await emitEvents(tx, [{ type: 'login', data: { name, hash } }]);
    return login;
  }
}
