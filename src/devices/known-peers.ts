import { LRUCache } from 'lru-cache';
import { gatewayOf } from '../contract/names.ts';
import { upTo } from '../platform/cache-limit.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';

export const MAX_DEVICES_PER_GATEWAY = 10_000;
const MAX_CACHED = 1_000_000;

export interface Peers {
  gateways: Set<string>;
  devices: Set<string>;
}

const CREATE_DEVICES = `
  WITH wanted AS (
    SELECT id, gateway, row_number() OVER (PARTITION BY gateway ORDER BY n) AS place
    FROM unnest($1::text[], $2::text[]) WITH ORDINALITY w (id, gateway, n)
    WHERE NOT EXISTS (SELECT FROM device d WHERE d.id = w.id) AND CASE WHEN gateway IS NULL
      THEN NOT EXISTS (SELECT FROM deleted d WHERE d.kind = 'device' AND d.id = w.id)
      ELSE EXISTS (SELECT FROM gateway g WHERE g.id = w.gateway) END
  ), taken AS (
    SELECT gateway_id AS gateway, count(*) FROM device WHERE gateway_id IN (SELECT gateway FROM wanted) GROUP BY 1
  )
  INSERT INTO device (id, gateway_id, driver, link, units, capabilities, state, controls, customer_id, names_customer, gateway_tags)
  SELECT w.id, gateway, kept ->> 'driver', kept ->> 'link', coalesce(kept -> 'units', '{}'),
    nullif(kept -> 'capabilities', 'null'), coalesce(kept -> 'state', '{}'), coalesce(kept -> 'controls', '{}'),
    CASE WHEN kept ? 'customer' THEN kept ->> 'customer' ELSE g.customer_id END, coalesce(kept ? 'customer', false),
    coalesce(g.tags, '{}')
  FROM wanted w LEFT JOIN taken USING (gateway) LEFT JOIN gateway g ON g.id = gateway
    LEFT JOIN deleted d ON d.kind = 'device' AND d.id = w.id
  WHERE gateway IS NULL OR place + coalesce(taken.count, 0) <= $3 ORDER BY 1 ON CONFLICT DO NOTHING RETURNING id`;

/** Until the transaction ends, no deletion begins, and no gateway gets another customer. */
export async function holdDeletions(tx: Sql): Promise<void> {
  await lock(tx, 'deletions', { shared: true });
}

/** Gives those that it has made. `holdDeletions` comes first. */
export async function createDevices(tx: Sql, ids: string[]): Promise<string[]> {
  const made = await rows<{ id: string }>(tx, CREATE_DEVICES, ids, ids.map(gatewayOf), MAX_DEVICES_PER_GATEWAY);
  return made.map(({ id }) => id);
}

/** Those that exist, which then cannot be deleted until the transaction ends. */
async function existing(tx: Sql, table: 'gateway' | 'device', ids: string[]): Promise<string[]> {
  if (ids.length === 0) return [];
  const found = await rows<{ id: string }>(
    tx,
    `SELECT id FROM ${table} WHERE id = ANY ($1) ORDER BY id FOR KEY SHARE`,
    ids,
  );
  return found.map(({ id }) => id);
}

export async function stillExist(tx: Sql, { gateways, devices }: Peers): Promise<boolean> {
  const found = [await existing(tx, 'device', [...devices]), await existing(tx, 'gateway', [...gateways])];
  return found.flat().length === gateways.size + devices.size;
}

/** Creates gateways and devices when they first appear, as all do at a broker whose operator manages the logins. */
export class KnownPeers {
  readonly #db: Database;
  /** Each with the format in which it was last stored, or ''. */
  readonly #known = {
    gateways: new LRUCache<string, string>(upTo(MAX_CACHED)),
    devices: new LRUCache<string, string>(upTo(MAX_CACHED)),
  };

  constructor(db: Database) {
    this.#db = db;
  }

  /** Another process may have deleted one. */
  forget(): void {
    for (const cache of Object.values(this.#known)) cache.clear();
  }

  speaks(device: string | undefined, format: string): boolean {
    return device !== undefined && this.#known.devices.get(device) === format;
  }

  noteFormat(device: string, format: string): void {
    if (this.#known.devices.has(device)) this.#known.devices.set(device, format);
  }

  /** Gives those that are not to be: deleted ones, and a gateway's devices beyond its limit. */
  async admit(wanted: Peers): Promise<Peers> {
    const known = this.#known;
    const gateways = [...wanted.gateways].filter((id) => known.gateways.get(id) === undefined);
    const devices = [...wanted.devices].filter((id) => known.devices.get(id) === undefined);
    if (gateways.length + devices.length > 0) {
      const found = await this.#db.transaction(async (tx) => {
        await holdDeletions(tx);
        await tx.query(
          `INSERT INTO gateway (id) SELECT id FROM unnest($1::text[]) w (id)
           WHERE NOT EXISTS (SELECT FROM deleted d WHERE d.kind = 'gateway' AND d.id = w.id) ORDER BY 1 ON CONFLICT DO NOTHING`,
          [gateways],
        );
        await createDevices(tx, devices);
        return { devices: await existing(tx, 'device', devices), gateways: await existing(tx, 'gateway', gateways) };
      });
      for (const kind of ['gateways', 'devices'] as const) for (const id of found[kind]) known[kind].set(id, '');
    }
    return {
      gateways: new Set(gateways.filter((id) => !known.gateways.has(id))),
      devices: new Set(devices.filter((id) => !known.devices.has(id))),
    };
  }
}
