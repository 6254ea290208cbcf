// libsql, with what the spool needs of it made safe: it aborts the process on text that is not UTF-8, which one
// flipped bit on a card can cause; its own transactions hide a full disk; and it gives blobs in two types.
import Libsql from 'libsql';

type Value = string | number | Buffer | null;

export interface Statement<Row> {
  /** Gives the number of rows that it has changed. */
  run(...values: Value[]): number;
  get(...values: Value[]): Row | undefined;
  all(...values: Value[]): Row[];
}

const textAsHex = (column: string): string => `iif(typeof("${column}") = 'text', hex("${column}"), "${column}")`;

function decodeValue(value: unknown): unknown {
  if (typeof value === 'string') return Buffer.from(value, 'hex').toString();
  return value instanceof ArrayBuffer ? Buffer.from(value) : value;
}

export class Sqlite {
  readonly #db: Libsql.Database;
  readonly #statements = new Map<string, Statement<unknown>>();

  constructor(path: string, busyTimeoutMs = 0) {
    this.#db = new Libsql(path, { timeout: busyTimeoutMs });
  }

  exec(script: string): void {
    this.#db.exec(script);
  }

  /** A prepared statement. One that gives rows must be a SELECT. */
  sql<Row = unknown>(text: string): Statement<Row> {
    const statement = this.#statements.get(text) ?? this.#prepare(text);
    this.#statements.set(text, statement);
    return statement as Statement<Row>;
  }

  pragma(name: string): number {
    return this.sql<Record<string, number>>(`SELECT * FROM pragma_${name}`).get()?.[name] as number;
  }

  transaction<Result>(work: () => Result): Result {
    this.exec('BEGIN');
    try {
      const result = work();
      this.exec('COMMIT');
      return result;
    } catch (error) {
      // On a full disk, SQLite has rolled back by itself.
      if (this.#db.inTransaction) this.exec('ROLLBACK');
      throw error;
    }
  }

  /** libsql lets go of a file only once its statements are garbage. This folds the log in, and frees the lock. */
  release(): void {
    try {
      this.exec('PRAGMA journal_mode = DELETE; PRAGMA locking_mode = NORMAL; PRAGMA user_version');
    } catch {
      // The file is then as a crash would leave it, and opens as well.
    }
  }

  close(): void {
    this.#statements.clear();
    this.#db.close();
  }

  #prepare(text: string): Statement<unknown> {
    const plain = this.#db.prepare(text);
    const names = plain.columns().map(({ name }) => name);
    const statement =
      names.length > 0 ? this.#db.prepare(`SELECT ${names.map(textAsHex)} FROM (${text})`).raw() : plain;
    const decode = (row: unknown): unknown =>
      row && Object.fromEntries(names.map((name, place) => [name, decodeValue((row as unknown[])[place])]));
    return {
      run: (...values) => statement.run(values).changes,
      get: (...values) => decode(statement.get(values)),
      all: (...values) => statement.all(values).map(decode),
    };
  }
}
