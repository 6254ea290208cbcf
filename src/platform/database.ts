import { PrismaPg } from '@prisma/adapter-pg';
import type pg from 'pg';
import { HOUR_MS } from '../base/duration.ts';
import { codeOf, messageOf } from '../base/errors.ts';
import { type Prisma, PrismaClient } from './generated/client.ts';
import { type Address, createPool, liftTimeouts } from './postgres/session.ts';
import { UnavailableError, within } from './timing.ts';

/** A pool, or one connection inside a transaction. */
export interface Sql {
  query<Row extends pg.QueryResultRow>(
    query: string | pg.QueryConfig,
    values?: unknown[],
  ): Promise<pg.QueryResult<Row>>;
}
export type Transaction = pg.ClientBase;
/** Prisma, alone or inside a transaction. */
export type Models = Prisma.TransactionClient;

export const DEADLOCK = '40P01';

/** Few, because poolers and small servers allow a client some 20 in all. */
const POOL_SIZE = 7;
export const MAX_PAGE_BYTES = 16 * 1024 * 1024;
const TRANSACTION_LIMIT_MS = 30_000;
/** For small work that is repeated anyway, so that a half-open connection holds it up only briefly. */
export const BRIEF_MS = 5000;
/** For work whose length depends on how much data there is. */
export const LONG_TRANSACTION_MS = HOUR_MS;

export class Database implements Sql {
  readonly address: Address;
  readonly #pool: pg.Pool;
  /** Prisma sets no time limit, so a connection that it holds for too long is closed. */
  readonly #deadlines = new WeakMap<pg.PoolClient, NodeJS.Timeout>();
  #prisma: PrismaClient | undefined;

  constructor(address: Address, connections = POOL_SIZE, prismaLimitMs = TRANSACTION_LIMIT_MS) {
    this.address = address;
    this.#pool = createPool(address, { max: connections })
      .on('acquire', (client) => this.#deadlines.set(client, setTimeout(() => client.end(), prismaLimitMs).unref()))
      .on('release', (_, client) => clearTimeout(this.#deadlines.get(client)));
  }

  /** Made on first use: ingest and worker processes hardly need it, and it is not small. */
  get prisma(): PrismaClient {
    this.#prisma ??= new PrismaClient({
      adapter: new PrismaPg(this.#pool, { schema: this.address.schema }),
      errorFormat: 'minimal',
    });
    return this.#prisma;
  }

  query<Row extends pg.QueryResultRow>(
    query: string | pg.QueryConfig,
    values?: unknown[],
  ): Promise<pg.QueryResult<Row>> {
    return this.#withClient((client) => client.query<Row>(query, values), TRANSACTION_LIMIT_MS);
  }

  transaction<Result>(work: (tx: Transaction) => Promise<Result>, limitMs = TRANSACTION_LIMIT_MS): Promise<Result> {
    return this.#transact('BEGIN', work, limitMs);
  }

  /** A transaction of Prisma's, for plain records. `sql` belongs to it too, for locks, events and what spans tables. */
  prismaTransaction<Result>(work: (models: Models, sql: Sql) => Promise<Result>): Promise<Result> {
    const limits = { maxWait: TRANSACTION_LIMIT_MS, timeout: TRANSACTION_LIMIT_MS };
    return this.prisma.$transaction((models) => work(models, sqlOf(models)), limits);
  }

  /** All its queries see the same instant of the database. */
  snapshot<Result>(work: (tx: Transaction) => Promise<Result>, limitMs = TRANSACTION_LIMIT_MS): Promise<Result> {
    return this.#transact('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', work, limitMs);
  }

  /** The same for a writer. `first` is run before the instant is chosen, as a lock must be. */
  isolated<Result>(first: string, work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#transact(`BEGIN ISOLATION LEVEL REPEATABLE READ; ${first}`, work, TRANSACTION_LIMIT_MS);
  }

  async #transact<Result>(start: string, work: (tx: Transaction) => Promise<Result>, limitMs: number): Promise<Result> {
    const begin = limitMs >= LONG_TRANSACTION_MS ? `${start}; ${liftTimeouts('commit')}` : start;
    const outcome = await this.#withClient(async (client) => {
      await client.query(begin);
      try {
        const result = await work(client);
        await client.query('COMMIT');
        return { result };
      } catch (error) {
        // The caller's own refusal leaves the connection sound, and a new one is costly.
        if (codeOf(error) || isOutage(error)) throw error;
        await client.query('ROLLBACK').catch(() => Promise.reject(error));
        return { error };
      }
    }, limitMs);
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  async close(): Promise<void> {
    await this.#prisma?.$disconnect();
    await this.#pool.end();
  }

  /** A failure closes the connection, which rolls back and also works when the connection is stalled. */
  async #withClient<Result>(work: (client: Transaction) => Promise<Result>, limitMs: number): Promise<Result> {
    const client = await this.#pool.connect();
    clearTimeout(this.#deadlines.get(client));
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

function sqlOf(models: Models): Sql {
  const withNumbers = (row: object): object =>
    Object.fromEntries(
      Object.entries(row).map(([key, value]) => [key, typeof value === 'bigint' ? Number(value) : value]),
    );
  return {
    async query<Row extends pg.QueryResultRow>(query: string | pg.QueryConfig, given: unknown[] = []) {
      const { text, values = given } = typeof query === 'string' ? { text: query } : query;
      const found = await models.$queryRawUnsafe<object[]>(text, ...values.map((value) => value ?? null));
      return { rows: found.map(withNumbers) } as pg.QueryResult<Row>;
    },
  };
}

export async function rows<Row extends pg.QueryResultRow>(
  sql: Sql,
  text: string,
  ...values: unknown[]
): Promise<Row[]> {
  return (await sql.query<Row>(text, values)).rows;
}

const statementNames = new Map<string, string>();

/** The same for a query that takes longer to plan than to run. Its text must be one of few. */
export async function prepared<Row extends pg.QueryResultRow>(
  sql: Sql,
  text: string,
  ...values: unknown[]
): Promise<Row[]> {
  const name = statementNames.get(text) ?? `statement-${statementNames.size}`;
  statementNames.set(text, name);
  return (await sql.query<Row>({ name, text, values })).rows;
}

let cursors = 0;

/** The rows of a query, `size` at a time. The cursor ends with the transaction, unless it is held. */
export async function* fetchInTurn<Row extends pg.QueryResultRow>(
  tx: Transaction,
  text: string,
  values: unknown[],
  size: number,
  hold: 'WITH HOLD' | '' = '',
): AsyncGenerator<Row[]> {
  const name = `rows_${cursors++}`;
  await tx.query(`DECLARE ${name} NO SCROLL CURSOR ${hold} FOR ${text}`, values);
  for (let more = true; more; ) {
    const found = await rows<Row>(tx, `FETCH ${size} FROM ${name}`);
    more = found.length === size;
    if (found.length > 0) yield found;
  }
}

/** The same where the rows are mostly few. A cursor cannot be prepared, so it first tries without one. */
export async function* fetchPrepared<Row extends pg.QueryResultRow>(
  tx: Transaction,
  text: string,
  values: unknown[],
  size: number,
): AsyncGenerator<Row[]> {
  const few = await prepared<Row>(tx, `${text} LIMIT ${size}`, ...values);
  if (few.length < size) yield few;
  else yield* fetchInTurn<Row>(tx, text, values, size);
}

export interface Found<Row> {
  rows: Row[];
  /** Whether others follow. */
  more: boolean;
}

/** The first rows of an ordered query: up to `limit`, and fewer if they are large. `size` is SQL for the bytes of the row `r`. */
export async function firstRows<Row extends pg.QueryResultRow>(
  sql: Sql,
  text: string,
  values: unknown[],
  limit: number,
  size = 'octet_length(r::text)',
): Promise<Found<Row>> {
  const found = await rows<Row & { followed?: boolean; preceding?: number }>(
    sql,
    `SELECT * FROM (
       SELECT r.*, lead(true, 1, false) OVER earlier AS followed, coalesce(sum(${size}) OVER earlier, 0) AS preceding
       FROM (${text} LIMIT ${limit + 1}) r WINDOW earlier AS (ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
     ) counted WHERE preceding < ${MAX_PAGE_BYTES} LIMIT ${limit}`,
    ...values,
  );
  return {
    rows: found.map(({ followed: _, preceding: __, ...row }) => row as unknown as Row),
    more: found.at(-1)?.followed === true,
  };
}

/** JSON that `jsonb` takes: it refuses NUL and lone surrogates, which become U+FFFD here. */
export function jsonb(value: unknown): string {
  return JSON.stringify(value).replace(/\\(?:u0000|ud[89a-f][0-9a-f]{2}|(.))/g, (whole, other) =>
    other ? whole : '\ufffd',
  );
}

/** Postgres's code for an error, also where Prisma has wrapped that. */
export function sqlStateOf(error: unknown): string {
  const { meta } = Object(error) as { meta?: { driverAdapterError?: { cause?: { originalCode?: string } } } };
  return meta?.driverAdapterError?.cause?.originalCode ?? codeOf(error);
}

/** Whether an error says that a service is away, full or overtaxed, rather than that the request was wrong. */
export function isOutage(error: unknown): boolean {
  if (error instanceof UnavailableError) return true;
  if (
    /^(08|25006|25P03|40|53|55P03|57|58|P100|P1017|P2024|P2028|P2037|ENOSPC|ECONN|EPIPE|ETIMEDOUT|ENOTFOUND|EAI_|EHOST|ENET)/.test(
      sqlStateOf(error),
    )
  )
    return true;
  return /Connection terminated|timeout exceeded when trying to connect|not queryable|Query read timeout|57P0\d|No space left|read-only transaction/.test(
    messageOf(error),
  );
}
