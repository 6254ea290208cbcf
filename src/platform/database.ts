import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { codeOf, messageOf } from '../contract/mistake.ts';
import { PrismaClient } from './generated/client.ts';
import './postgres/quiet-clients.ts';
import { Unavailable, within } from './timing.ts';

/** A pool, or one connection inside a transaction. */
export interface Sql {
  query<Row extends pg.QueryResultRow>(
    query: string | pg.QueryConfig,
    values?: unknown[],
  ): Promise<pg.QueryResult<Row>>;
}
export type Transaction = pg.PoolClient;

const POOL_SIZE = 16;
const TRANSACTION_LIMIT_MS = 30_000;
/** For small work that is repeated anyway, so that a half-open connection holds it up only briefly. */
export const BRIEF_MS = 5000;
/** For work whose length depends on how much data there is. */
export const LONG_TRANSACTION_MS = 3_600_000;

export function connectionOptions(url: string): pg.ClientConfig {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  return {
    connectionString: url,
    types,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: 10_000,
    application_name: 'wireloom',
    // The idle limit frees the locks of a process whose connection went half open.
    options: '-c TimeZone=UTC -c jit=off -c idle_in_transaction_session_timeout=30s',
  };
}

export class Database implements Sql {
  readonly url: string;
  readonly pool: pg.Pool;
  #prisma: PrismaClient | undefined;

  constructor(url: string) {
    this.url = url;
    this.pool = new pg.Pool({ ...connectionOptions(url), max: POOL_SIZE });
    // A lost connection also fails the query that was using it, and that is where it is handled.
    this.pool.on('error', () => {});
  }

  /** Made on first use: ingest and worker processes hardly need it, and it is not small. */
  get prisma(): PrismaClient {
    this.#prisma ??= new PrismaClient({ adapter: new PrismaPg(this.pool), errorFormat: 'minimal' });
    return this.#prisma;
  }

  query<Row extends pg.QueryResultRow>(
    query: string | pg.QueryConfig,
    values?: unknown[],
  ): Promise<pg.QueryResult<Row>> {
    return this.#withClient((client) => client.query<Row>(query, values), TRANSACTION_LIMIT_MS);
  }

  transaction<Result>(work: (tx: Transaction) => Promise<Result>, limitMs = TRANSACTION_LIMIT_MS): Promise<Result> {
    return this.#withClient(async (client) => {
      await client.query('BEGIN');
      const result = await work(client);
      await client.query('COMMIT');
      return result;
    }, limitMs);
  }

  async close(): Promise<void> {
    await this.#prisma?.$disconnect();
    await this.pool.end();
  }

  /** Any failure closes the connection, which rolls back and also works when the connection is stalled. */
  async #withClient<Result>(work: (client: Transaction) => Promise<Result>, limitMs: number): Promise<Result> {
    const client = await this.pool.connect();
    try {
      const result = await within(limitMs, 'the database', work(client));
      client.release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }
}

export async function rows<Row extends pg.QueryResultRow>(
  sql: Sql,
  text: string,
  ...values: unknown[]
): Promise<Row[]> {
  return (await sql.query<Row>(text, values)).rows;
}

/** JSON that `jsonb` takes: it refuses NUL and lone surrogates, which become U+FFFD here. */
export function jsonb(value: unknown): string {
  return JSON.stringify(value).replace(/\\(?:u0000|ud[89a-f][0-9a-f]{2}|(.))/g, (whole, other) =>
    other ? whole : '\ufffd',
  );
}

/** Whether an error says that a service is away, rather than that the request was wrong. */
export function isOutage(error: unknown): boolean {
  if (error instanceof Unavailable) return true;
  if (/^(08|53|57P|P100|P1017|P2024|ECONN|EPIPE|ETIMEDOUT|ENOTFOUND|EAI_|EHOST|ENET)/.test(codeOf(error))) return true;
  return /Connection terminated|timeout exceeded when trying to connect|not queryable|57P0\d/.test(messageOf(error));
}
