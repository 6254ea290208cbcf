import { iso, YEAR_2000 } from '../base/time.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { withdrawDefaultGrants } from '../platform/postgres/grants.ts';

export const PARTITIONED = ['reading', 'rollup'] as const;
/** The codes of a write to a month that retention or packing has dropped meanwhile. */
export const NO_PARTITION = ['23514', '42P01'];

export interface Period {
  /** Ends a partition's name. */
  suffix: string;
  from: number;
  to: number;
}

/** A calendar month in UTC. Everything before 2000, where unset clocks live, shares one partition. */
export function periodOf(time: number): Period {
  if (time < latest.from || time >= latest.to) latest = newPeriod(time);
  return latest;
}

/** Asking the calendar is slow, and most times lie in the month of the one before. */
let latest = newPeriod(0);

function newPeriod(time: number): Period {
  if (time < YEAR_2000) return { suffix: '1970_01', from: 0, to: YEAR_2000 };
  const date = new Date(time);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
  return {
    suffix: iso(time).slice(0, 7).replace('-', '_'),
    from: Date.UTC(year, month),
    to: Date.UTC(year, month + 1),
  };
}

/** The months that have a partition, such as `2026-12`. */
export async function storedMonths(sql: Sql): Promise<string[]> {
  const found = await rows<{ month: string }>(
    sql,
    `SELECT DISTINCT replace(right(tablename, 7), '_', '-') AS month FROM pg_tables
     WHERE schemaname = 'partitions' AND tablename ~ '^(reading|rollup)_\\d{4}_\\d\\d$' ORDER BY 1`,
  );
  return found.map(({ month }) => month);
}

function periodsOf(times: Iterable<number>): Period[] {
  const periods = new Map<string, Period>();
  let period: Period | undefined;
  for (const time of times) {
    if (period && time >= period.from && time < period.to) continue;
    period = periodOf(time);
    periods.set(period.suffix, period);
  }
  return [...periods.values()];
}

/** Makes partitions when readings need them. */
export class Partitions {
  readonly #db: Database;
  readonly #known = new Set<string>();

  constructor(db: Database) {
    this.#db = db;
  }

  async ensure(times: Iterable<number>): Promise<void> {
    for (const period of periodsOf(times)) if (!this.#known.has(period.suffix)) await this.#create(period);
  }

  /** Whether `ensure` may have to make more than a few. */
  lacksMany(times: Iterable<number>): boolean {
    return periodsOf(times).filter(({ suffix }) => !this.#known.has(suffix)).length > 3;
  }

  forget(): void {
    this.#known.clear();
  }

  async #create({ suffix, from, to }: Period): Promise<void> {
    await this.#db.transaction(async (tx) => {
      await lock(tx, 'partitions');
      for (const table of PARTITIONED) {
        const name = `${table}_${suffix}`;
        const existing = await tx.query(`SELECT 1 FROM pg_tables WHERE schemaname = 'partitions' AND tablename = $1`, [
          name,
        ]);
        if (existing.rowCount) continue;
        // Attaching blocks neither readers nor writers, which CREATE TABLE … PARTITION OF would.
        await tx.query(`
          CREATE TABLE partitions.${name} (LIKE ${table}) WITH (fillfactor = ${table === 'rollup' ? 70 : 100});
          ALTER TABLE ${table} ATTACH PARTITION partitions.${name} FOR VALUES FROM ('${iso(from)}') TO ('${iso(to)}')`);
        await withdrawDefaultGrants(tx);
      }
    });
    this.#known.add(suffix);
  }
}
