import pg from 'pg';
import { within } from '../timing.ts';
import './quiet-clients.ts';

/** Where the tables are. Without a schema, the server's search path says. */
export interface Address {
  url: string;
  schema?: string;
}

const CONNECT_MS = 10_000;

/** What our SQL and pg's parsers take for granted, whatever the server, the role or the URL's `options` say. */
const SETTINGS = {
  TimeZone: 'UTC',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  extra_float_digits: '3',
  standard_conforming_strings: 'on',
  default_transaction_isolation: 'read committed',
  jit: 'off',
  idle_session_timeout: '0',
  // Frees the locks of a process whose connection went half open.
  idle_in_transaction_session_timeout: '30s',
};

/** For work whose length depends on how much data there is. `transaction_timeout` came with Postgres 17. */
export const liftTimeouts = (until: 'commit' | 'closed'): string =>
  `SELECT set_config(name, '0', ${until === 'commit'}) FROM pg_settings WHERE name IN ('statement_timeout', 'transaction_timeout')`;

export function connectionOptions(url: string): pg.ClientConfig {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  return {
    connectionString: url,
    types,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: CONNECT_MS,
    application_name: 'wireloom',
  };
}

/** By statements, since PgBouncer refuses settings at connection time, and a URL's own would replace them. */
async function setUp(client: pg.ClientBase, schema: string | undefined): Promise<void> {
  const settings = Object.entries({ ...SETTINGS, ...(schema && { search_path: pg.escapeIdentifier(schema) }) });
  const statements = [
    ...settings.map(([name, value]) => `SELECT set_config('${name}', ${pg.escapeLiteral(value)}, false)`),
    // A query that was given up would else run on. Postgres on Windows cannot do this.
    `SELECT set_config('client_connection_check_interval', '2s', false) WHERE version() ~* 'linux'`,
    // An acknowledgement says that the data is on disk.
    `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`,
  ];
  await within(CONNECT_MS, 'the database', client.query(statements.join(';')));
}

export function createPool({ url, schema }: Address, options: pg.PoolConfig): pg.Pool {
  const pool = new pg.Pool({ ...connectionOptions(url), onConnect: (client) => setUp(client, schema), ...options });
  // A lost connection also fails the query that was using it, and that is where it is handled.
  return pool.on('error', () => {});
}

/** A connection outside any pool, for work that lasts or leaves something in its session. */
export async function connect({ url, schema }: Address): Promise<pg.Client> {
  const client = new pg.Client(connectionOptions(url));
  await client.connect();
  await setUp(client, schema).catch((error) => {
    disconnect(client);
    throw error;
  });
  return client;
}

/** Also works when the connection is stalled. */
export function disconnect(client: pg.Client): void {
  client.end().catch(() => {});
  setTimeout(() => client.connection.stream.destroy(), 1000).unref();
}
