import { setTimeout as sleep } from 'node:timers/promises';
import type { Actor } from '../../api/caller.ts';
import { Problem } from '../../api/problem.ts';
import { digestOf } from '../../base/digest.ts';
import { UserError } from '../../base/errors.ts';
import { FIRMWARE } from '../../contract/firmware/registry.ts';
import type { Format } from '../../contract/formats.ts';
import { type Login, type PeerKind, topicPrefix } from '../../contract/topics.ts';
import type { DynamicSecurity } from '../../platform/broker/dynamic-security.ts';
import { type Database, prepared, rows, type Sql, type Transaction } from '../../platform/database.ts';
import { emitEvents } from '../../platform/events.ts';
import type { Vault } from '../../platform/vault.ts';
import { audit } from '../audit/audit.ts';
import { requireCustomer } from '../customers/customers.ts';
import { customerOf, forgetDevicesOf } from '../customers/owned.ts';
import { hashOf, newSecret } from '../secrets.ts';

export interface Credentials {
  id: string;
  username: string;
  password: string;
  format: Format;
  topicPrefix: string;
  /** Whether its edge.yaml allows remote configuration. */
  remoteConfig: boolean;
}

interface NewLogin {
  format?: Format;
  customer?: string | null;
  remoteConfig?: boolean;
}

export const HANDOVERS = ['none', 'pending', 'confirmed'] as const;
type Handover = (typeof HANDOVERS)[number];

const HANDOVER_WAIT_MS = 5000;
const HANDOVER_SQL = `SELECT CASE WHEN next_encrypted = $2 THEN 'pending' WHEN hash = $3 THEN 'confirmed' END AS handover
  FROM login WHERE name = $1`;

export const FORMAT_SQL = `coalesce(CASE kind WHEN 'gateway' THEN (SELECT format FROM gateway WHERE id = name)
  ELSE (SELECT format FROM device WHERE id = name) END, 'wireloom') AS format`;

export const nameTaken = (name: string): Problem =>
  new Problem(409, `a gateway or device is already named ${name}; they share their names`);

function credentials({ kind, name, format }: Login, password: string, remoteConfig: boolean): Credentials {
  return { id: name, username: name, password, format, topicPrefix: topicPrefix(kind, name, format), remoteConfig };
}

async function auditLogin(
  tx: Sql,
  actor: Actor,
  kind: PeerKind,
  name: string,
  done: string,
  after?: object,
): Promise<void> {
  await audit(tx, actor, {
    action: `${kind}.${done}`,
    subject: name,
    customer: await customerOf(tx, kind, name),
    after,
  });
}

/** A gateway or device that has no login yet gets one, unless that would change whose it is. */
async function isAnothers(tx: Sql, kind: PeerKind, name: string, customer: string | null): Promise<boolean> {
  if (customer === null) return false;
  const named = 'SELECT FROM gateway WHERE id = $1 UNION ALL SELECT FROM device WHERE id = $1';
  return (await rows(tx, named, name)).length > 0 && (await customerOf(tx, kind, name)) !== customer;
}

/** The passwords of gateways and direct devices. The broker is told before the commit, so its refusal changes nothing. */
export class Logins {
  readonly #db: Database;
  readonly #vault: Vault;
  readonly #broker: DynamicSecurity;

  constructor(db: Database, vault: Vault, broker: DynamicSecurity) {
    this.#db = db;
    this.#vault = vault;
    this.#broker = broker;
  }

  /** Whose password it is. One that was known only by its hash is encrypted now, for a broker that may need it. */
  async find(password: string): Promise<Login | undefined> {
    const hash = hashOf(password);
    const found = `SELECT kind, name, ${FORMAT_SQL}, encrypted IS NULL AS "onlyHash" FROM login WHERE hash = $1`;
    const [login] = await rows<Login & { onlyHash: boolean }>(this.#db, found, hash);
    if (login?.onlyHash)
      this.#encrypt(this.#db, password)
        .then((encrypted) => this.#db.query('UPDATE login SET encrypted = $2 WHERE hash = $1', [hash, encrypted]))
        .catch(() => {});
    return login;
  }

  /** Those of these names that have one. */
  named(names: string[]): Promise<Login[]> {
    return rows(this.#db, `SELECT kind, name, ${FORMAT_SQL} FROM login WHERE name = ANY ($1)`, names);
  }

  /** Creates the gateway or device with its login; undefined if the name is taken. */
  register(
    actor: Actor,
    kind: PeerKind,
    name: string,
    { format = 'wireloom', customer = null, remoteConfig = false }: NewLogin = {},
  ): Promise<Credentials | undefined> {
    const longest = format === 'wireloom' ? undefined : FIRMWARE[format].longestName;
    if (longest && name.length > longest)
      throw new UserError(`id: ${format} cannot take the topic prefix of a name with more than ${longest} characters`);
    const password = newSecret('wlp');
    return this.#db.transaction(async (tx) => {
      await requireCustomer(tx, customer);
      if (await isAnothers(tx, kind, name, customer)) return undefined;
      const login = await tx.query(
        'INSERT INTO login (name, kind, hash, encrypted) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING',
        [name, kind, hashOf(password), await this.#encrypt(tx, password)],
      );
      if (!login.rowCount) return undefined;
      await tx.query(
        `INSERT INTO ${kind} AS t (id, format, customer_id, silence_limit) VALUES ($1, $2, $3, ${format === 'wireloom' ? 'DEFAULT' : FIRMWARE[format].silenceLimit})
         ON CONFLICT (id) DO UPDATE SET format = $2, silence_limit = excluded.silence_limit WHERE t.format <> $2`,
        [name, format, customer],
      );
      if (remoteConfig) await tx.query('UPDATE gateway SET remote_config = true WHERE id = $1', [name]);
      await tx.query('DELETE FROM deleted WHERE kind = $1 AND id = $2', [kind, name]);
      if (customer) await forgetDevicesOf(tx, name);
      await auditLogin(tx, actor, kind, name, 'create', { format, customer });
      await this.#broker.setLogin({ kind, name, format }, password);
      return credentials({ kind, name, format }, password, remoteConfig);
    });
  }

  /** Ends the old password at once. Undefined if no such gateway or device was registered. */
  async rotate(actor: Actor, kind: PeerKind, name: string): Promise<Credentials | undefined> {
    const password = newSecret('wlp');
    const found = await this.#db.transaction((tx) => this.#replace(tx, actor, kind, name, password));
    return found && credentials(found, password, await this.#allowsRemoteConfig(name));
  }

  /** The same, but a connected agent gets the new one first. It is `pending` if that has not confirmed it within a moment. */
  async renew(actor: Actor, kind: PeerKind, name: string): Promise<(Credentials & { handover: Handover }) | undefined> {
    const password = newSecret('wlp');
    const encrypted = await this.#encrypt(this.#db, password);
    const isManaged = await this.#broker.managesLogins();
    const offered = await this.#db.transaction(async (tx) => {
      const { rowCount } = await tx.query(
        `UPDATE login SET next_encrypted = $3 FROM gateway g JOIN gateway_presence USING (id)
       WHERE name = $1 AND kind = $2 AND hash IS NOT NULL AND g.id = name AND online AND 'password' = ANY (answers) AND $4`,
        [name, kind, encrypted, isManaged],
      );
      if (rowCount) await auditLogin(tx, actor, kind, name, 'renewPassword');
      return rowCount;
    });
    if (!offered) {
      const made = await this.rotate(actor, kind, name);
      return made && { ...made, handover: 'none' };
    }
    let handover: Handover | null = 'pending';
    for (const end = performance.now() + HANDOVER_WAIT_MS; handover === 'pending' && performance.now() < end; ) {
      await sleep(100);
      const asked = rows<{ handover: Handover | null }>(this.#db, HANDOVER_SQL, name, encrypted, hashOf(password));
      handover = (await asked)[0]?.handover ?? null;
    }
    if (!handover) throw new Problem(409, 'the password was renewed again or revoked before the agent had this one');
    const login: Login = { kind, name, format: 'wireloom' };
    return { ...credentials(login, password, await this.#allowsRemoteConfig(name)), handover };
  }

  /** The new passwords that connected agents have yet to confirm. */
  async pendingPasswords(): Promise<{ gateway: string; stream: string; password: string }[]> {
    const found = await prepared<{ gateway: string; stream: string; encrypted: string }>(
      this.#db,
      `SELECT name AS gateway, stream, next_encrypted AS encrypted FROM login JOIN gateway ON id = name
       WHERE next_encrypted IS NOT NULL AND connected`,
    );
    if (found.length === 0) return [];
    const cipher = await this.#vault.open(this.#db);
    return found.map(({ encrypted, ...agent }) => ({ ...agent, password: cipher.decrypt(encrypted) }));
  }

  /** The agent has the password with this digest on its disk, so the old one can end. */
  confirm(gateway: string, digest: string): Promise<void> {
    return this.#db.transaction(async (tx) => {
      const waiting =
        'SELECT next_encrypted AS encrypted FROM login WHERE name = $1 AND next_encrypted IS NOT NULL FOR UPDATE';
      const [next] = await rows<{ encrypted: string }>(tx, waiting, gateway);
      const password = next && (await this.#vault.open(tx)).decrypt(next.encrypted);
      if (password && digestOf(password) === digest) await this.#set(tx, 'gateway', gateway, password);
    });
  }

  async revoke(actor: Actor, kind: PeerKind, name: string): Promise<boolean> {
    return Boolean(await this.#db.transaction((tx) => this.#replace(tx, actor, kind, name, null)));
  }

  /** Revokes, and frees the name. */
  async remove(tx: Transaction, actor: Actor, kind: PeerKind, name: string): Promise<void> {
    if (await this.#replace(tx, actor, kind, name, null)) await tx.query('DELETE FROM login WHERE name = $1', [name]);
  }

  /** As the gateway has last told, or else as its edge.yaml was printed. */
  async #allowsRemoteConfig(name: string): Promise<boolean> {
    const allowed = `SELECT FROM gateway WHERE id = $1
      AND CASE WHEN stream IS NULL THEN remote_config ELSE EXISTS (SELECT FROM config_report WHERE gateway_id = id) END`;
    return (await rows(this.#db, allowed, name)).length > 0;
  }

  async #encrypt(sql: Sql, password: string): Promise<string> {
    return (await this.#vault.open(sql)).encrypt(password);
  }

  async #replace(
    tx: Transaction,
    actor: Actor,
    kind: PeerKind,
    name: string,
    password: string | null,
  ): Promise<Login | undefined> {
    if ((await rows(tx, 'SELECT FROM login WHERE name = $1 AND kind = $2 FOR UPDATE', name, kind)).length === 0)
      return undefined;
    await auditLogin(tx, actor, kind, name, password ? 'renewPassword' : 'revokePassword');
    return this.#set(tx, kind, name, password);
  }

  async #set(tx: Transaction, kind: PeerKind, name: string, password: string | null): Promise<Login | undefined> {
    const hash = password && hashOf(password);
    const [login] = await rows<Login>(
      tx,
      `UPDATE login SET hash = $3, encrypted = $4, next_encrypted = NULL, missing_at_broker = false
       WHERE name = $1 AND kind = $2 RETURNING kind, name, ${FORMAT_SQL}`,
      name,
      kind,
      hash,
      password && (await this.#encrypt(tx, password)),
    );
    if (!login) return undefined;
    await this.#broker.setLogin(login, password);
    await emitEvents(tx, [{ type: 'login', data: { name, hash } }]);
    return login;
  }
}
