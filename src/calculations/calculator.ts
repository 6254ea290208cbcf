import { WatchedMetrics } from '../alarms/outbox/watched-metrics.ts';
import { groupBy } from '../base/group-by.ts';
import { iso } from '../base/time.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, jsonb, prepared, rows, type Transaction } from '../platform/database.ts';
import { tryLock } from '../platform/locks.ts';
import { EPOCH } from '../platform/postgres/epoch.ts';
import { msSql, timeSql } from '../platform/time-range.ts';
import { ANY_CHANGES, takeChanges } from '../storage/changes.ts';
import { compactAll, compactSeries, type DueHead, STEP_LIMIT_MS } from '../storage/compact/compact.ts';
import { claimUncorrected } from '../storage/locks.ts';
import { END_OF_TIME } from '../storage/reading.ts';
import { existingSeries } from '../storage/series.ts';
import { type Backlog, NO_BACKLOG, withMore } from './backlog.ts';
import { type Linked, OWN_DRIVER } from './calculations.ts';
import { formulaOf } from './formula.ts';
import type { Hints } from './read-ranges.ts';
import { computeRound, type Runnable, type Task } from './round.ts';
import type { Settings } from './settings.ts';
import { writeResults } from './write-results.ts';

const AGENDA = `SELECT WHERE ${ANY_CHANGES} OR EXISTS (SELECT FROM calculation WHERE due_at <= $1)`;
/** After a failover, a revision may be given out again. */
const VERSION = `SELECT concat(count(*), ' ', sum(revision), ' ', ${EPOCH}) AS version FROM calculation`;
const ALL = `SELECT c.id, settings, series, d.driver IS NOT DISTINCT FROM '${OWN_DRIVER}' AS "ownsDevice"
  FROM calculation c JOIN device d ON d.id = c.device_id WHERE NOT parted`;
const BACKLOGS = `SELECT id, backlog, ${msSql('due_at')} AS "dueAt" FROM calculation WHERE backlog IS NOT NULL`;
const SAVE = `UPDATE calculation c SET backlog = n.backlog, due_at = ${timeSql('n."dueAt"')}
  FROM jsonb_to_recordset($1) AS n (id uuid, backlog jsonb, "dueAt" float8) WHERE c.id = n.id AND (c.backlog, n.backlog) IS DISTINCT FROM (NULL, NULL)`;

type Known = Runnable & { id: string };
type Due = Known & Task & { dueAt: number };

/** Turns the changes of inputs into results. Each round is one transaction, and any number of processes may take turns at them. */
export class Calculator {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #watched = new WatchedMetrics();
  readonly #hints: Hints = new Map();
  #version: string | undefined;
  #all: Known[] = [];
  /** By the series of an input: who takes it, and how far beyond a change of it their results change. */
  #takers = new Map<number, { known: Known; reach: number }[]>();

  constructor(db: Database, clock: Clock) {
    [this.#db, this.#clock] = [db, clock];
  }

  /** Says whether it has left work that could go on at once. */
  async round(): Promise<boolean> {
    const db = this.#db;
    if ((await prepared(db, AGENDA, iso(this.#clock.now()))).length === 0) return false;
    const done = await db.transaction(
      async (tx) => (await tryLock(tx, 'calculations')) && this.#run(tx),
      STEP_LIMIT_MS,
    );
    if (done) await compactAll(db, done.heads);
    return done ? done.more : false;
  }

  async #run(tx: Transaction): Promise<{ heads: DueHead[]; more: boolean }> {
    const [db, now] = [this.#db, this.#clock.now()];
    await this.#load(tx);
    const due = await this.#findDue(tx, now);
    const ids = [...new Set(due.flatMap(({ inputs }) => inputs.map(({ series }) => series)))];
    const there = await existingSeries(tx, ids);
    // One whose input was deleted stops, until it is changed.
    for (const task of due) if (!task.inputs.every(({ series }) => there.has(series))) task.backlog = NO_BACKLOG;

    const tasks = due.filter(({ backlog }) => backlog.all.length > 0);
    const outcomes = await db.snapshot((snapshot) => computeRound(snapshot, tasks, now, this.#hints), STEP_LIMIT_MS);
    const replacing = outcomes.flatMap(({ removed, output }) => (removed.times.length > 0 ? output : []));
    await compactSeries(db, replacing);
    const free = new Set(await claimUncorrected(tx, replacing));
    const done = outcomes.filter(({ removed, output }) => removed.times.length === 0 || free.has(output));
    const heads = await writeResults(tx, done, this.#watched, this.#clock.present());

    for (const { task, backlog, dueAt } of done) Object.assign(task, { backlog, dueAt });
    const states = due.map(({ id, backlog, dueAt }) => (backlog.all.length > 0 ? { id, backlog, dueAt } : { id }));
    await tx.query(SAVE, [jsonb(states)]);
    return {
      heads,
      more: done.length > 0 && tasks.some(({ backlog, dueAt }) => backlog.all.length > 0 && dueAt <= now),
    };
  }

  /** Adds the changes to the backlogs. Gives the calculations that can go on, those first that have waited longest. */
  async #findDue(tx: Transaction, now: number): Promise<Due[]> {
    const fresh = new Map<Known, Backlog>();
    for (const { series, first, last, live } of await takeChanges(tx)) {
      for (const { known, reach } of this.#takers.get(series) ?? []) {
        const more = fresh.get(known) ?? { all: [], live: [] };
        fresh.set(known, more);
        for (const ranges of live ? [more.all, more.live] : [more.all])
          ranges.push([first, Math.min(last + reach, END_OF_TIME)]);
      }
    }
    const stored = await rows<Pick<Due, 'id' | 'backlog' | 'dueAt'>>(tx, BACKLOGS);
    const byId = new Map(stored.map((one) => [one.id, one]));
    const due = this.#all.flatMap((known): Due[] => {
      const [{ backlog = NO_BACKLOG, dueAt = Infinity } = {}, more] = [byId.get(known.id), fresh.get(known)];
      if (!more && dueAt > now) return [];
      return [{ ...known, backlog: withMore(backlog, more ?? NO_BACKLOG), dueAt: Math.min(dueAt, now) }];
    });
    return due.sort((a, b) => a.dueAt - b.dueAt);
  }

  async #load(tx: Transaction): Promise<void> {
    const [{ version }] = (await prepared(tx, VERSION)) as [{ version: string }];
    if (version === this.#version) return;
    const found = await rows<Pick<Known, 'id' | 'ownsDevice'> & { settings: Settings; series: Linked }>(tx, ALL);
    const all = found.map(
      ({ settings, series, ...rest }): Known => ({ ...rest, ...series, formula: formulaOf(settings) }),
    );
    const takers = all.flatMap((known) =>
      known.inputs.map(({ series }, place) => {
        const { isIntegral, maxAges } = known.formula;
        return { series, known, reach: isIntegral ? Infinity : Math.ceil(maxAges[place] as number) };
      }),
    );
    this.#all = all;
    this.#takers = groupBy(takers, ({ series }) => series);
    this.#hints.clear();
    this.#version = version;
  }
}
