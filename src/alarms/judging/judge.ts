import { iso } from '../../base/time.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Database, prepared, type Transaction } from '../../platform/database.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import { releaseHeld } from '../delivery/notifications.ts';
import { type Course, Ledger, type Told } from '../ledger.ts';
import { ANY_RULES, takeNews } from '../news.ts';
import { LOCK_DESK, loadRules } from '../rules.ts';
import { Backlogs } from './backlogs.ts';
import { endBurst, judgeEvents } from './events.ts';
import { Presence } from './presence.ts';
import { judgeReadings, keepAhead, prolong } from './readings.ts';
import { Hearing } from './reception.ts';
import { RuleBook } from './rule-book.ts';
import { SlowClocks } from './slow-clocks.ts';
import { loadSources, type Source } from './sources.ts';
import { judgeSpools } from './spools.ts';
import { queueUp, type Turn, takeTurns } from './turns.ts';
import { dueOf, timerOf, type Watch, Watches } from './watches.ts';
import { type Watermark, watermarkOf } from './watermarks.ts';

/** How often it looks at timers, silences and gateways. */
const SWEEP_MS = 1000;

/** Alarms may have outlived their rules. */
const AGENDA = `SELECT ${ANY_RULES} OR EXISTS (SELECT FROM alarm WHERE ended_at IS NULL) AS rules,
  EXISTS (SELECT FROM alarm_outbox) AS entries, EXISTS (SELECT FROM alarm_state WHERE due_at <= $1) AS due`;
/** After a failover, a version or the id of a series may be given out again. */
const RULES_VERSION = `SELECT version || ' ' || ${EPOCH} AS version FROM rules_version`;

interface EvaluatorParts {
  db: Database;
  clock: Clock;
  /** The longest that readings wait for older ones. */
  waitMs: number;
  /** When the oldest message arrived that is still in a queue, or Infinity. */
  oldestQueued(): Promise<number>;
  /** Makes an agent send what has gathered, and its status. */
  requestStatus(gateway: string): void;
}

const isOnMetric = ({ watch }: Turn): boolean => watch.rule.condition.metric !== undefined;

/** Turns the outbox into alarms. Each round is one transaction, and any number of processes may take turns at them. */
export class Judge {
  readonly #parts: EvaluatorParts;
  readonly #backlogs: Backlogs;
  readonly #slowClocks = new SlowClocks();
  readonly #presence: Presence;
  readonly #startedAt: number;
  /** When the oldest job came that is left from before then, until none is. */
  #leftOver: number | undefined = 0;
  #book: RuleBook | undefined;
  #sweptAt = Number.NEGATIVE_INFINITY;

  constructor(parts: EvaluatorParts) {
    this.#parts = parts;
    this.#startedAt = parts.clock.now();
    this.#backlogs = new Backlogs(parts.waitMs, parts.requestStatus);
    this.#presence = new Presence(parts.requestStatus);
  }

  /** Undefined if there was nothing to do. */
  async round(): Promise<Told | undefined> {
    const { db, clock } = this.#parts;
    const sweeping = performance.now() - this.#sweptAt >= SWEEP_MS;
    const [agenda] = await prepared<Record<string, boolean>>(db, 'alarm-agenda', AGENDA, iso(clock.now()));
    const { rules, entries, due } = agenda ?? {};
    if (!entries && !(sweeping && (rules || due))) return undefined;
    const queuedSince = await this.#lookAtQueues(sweeping && Boolean(due || this.#book?.anyOnPresence));
    const told = await db.isolated(LOCK_DESK, (tx) => this.#evaluate(tx, sweeping, queuedSince));
    if (sweeping) this.#sweptAt = performance.now();
    return told;
  }

  async #evaluate(tx: Transaction, sweeping: boolean, queuedSince: number): Promise<Told> {
    const book = await this.#loadRules(tx);
    const ledger = new Ledger(this.#parts.clock.now());
    const watches = new Watches();
    const hearing = sweeping ? await Hearing.read(tx, queuedSince) : undefined;

    const news = await takeNews(tx);
    await book.handOut(tx, news, watches, ledger.now);
    await watches.load(tx, book.byRevision, sweeping ? ledger.now : undefined);
    // An entry that is left may be what a timer waits for.
    await this.#advance(tx, watches.all, ledger, sweeping, news.more ? undefined : hearing);
    await watches.save(tx);

    const gateways = sweeping && (book.anyOnSpools || book.anyOnPresence) ? await loadSources(tx) : undefined;
    await judgeSpools(tx, book, news.spools, news.more ? undefined : gateways, ledger);
    if (hearing) {
      if (gateways && book.anyOnPresence) await this.#presence.judge(tx, book.byRevision, gateways, hearing, ledger);
      await ledger.endOrphans(tx);
      await releaseHeld(tx, ledger.now);
    }
    return ledger.write(tx);
  }

  /** Takes each state up to its watermark: first through its readings and errors, and then through its timer. */
  async #advance(tx: Transaction, all: Watch[], ledger: Ledger, sweeping: boolean, hearing?: Hearing): Promise<void> {
    const { now } = ledger;
    const present = this.#parts.clock.present();
    for (const watch of all.filter(({ rule }) => rule.condition.metric)) {
      keepAhead(watch, present);
      prolong(watch, ledger);
    }
    const watches = all.filter((watch) => watch.fresh.length > 0 || dueOf(watch) !== undefined);
    const gateways = watches.flatMap(({ gateway }) => gateway ?? []).concat(sweeping ? this.#backlogs.gateways : []);
    const sources = await loadSources(tx, [...new Set(gateways)]);
    const backlogs = await this.#backlogs.find(tx, sources, now, this.#leftOver);
    const round = { now, waitMs: this.#parts.waitMs, sources, backlogs, hearing };

    for (const watch of watches) queueUp(watch, sources.get(watch.gateway ?? ''), now);
    const turns = takeTurns(watches, (watch) => watermarkOf(watch, round));
    await judgeReadings(tx, turns.filter(isOnMetric), ledger, present);
    await judgeEvents(
      tx,
      turns.filter((turn) => !isOnMetric(turn)),
      ledger,
    );
    for (const watch of watches) {
      const watermark = watermarkOf(watch, round);
      if (watermark && !ledger.full) this.#runTimer(watch, watermark, sources.get(watch.gateway ?? ''), ledger);
    }
  }

  /** A timer runs out when a reading or the watermark has passed its end. */
  #runTimer(watch: Watch, { from, until }: Watermark, source: Source | undefined, ledger: Ledger): void {
    const [due, { pending, active }] = [timerOf(watch), watch];
    if (due === undefined) return;
    const { lastAt } = (pending ?? active) as Course;
    if (from > 0 ? lastAt < from : watch.waiting.length > 0) return;
    if (Math.max(until, pending?.lastAt ?? 0) < due) {
      const wouldAnswer = from > 0 ? ledger.now >= due + (source?.readingDelayMs ?? 0) : !source?.spool?.behind;
      if (source?.paced && source.online && ledger.now >= due && wouldAnswer) this.#parts.requestStatus(source.id);
    } else if (pending) [watch.active, watch.pending] = [ledger.raise(watch.rule, watch, pending), undefined];
    else endBurst(watch, ledger);
  }

  /** Notes what is left over. For timers, it gives the time before which nothing is queued. */
  async #lookAtQueues(forTimers: boolean): Promise<number> {
    if (!forTimers && this.#leftOver === undefined) return 0;
    const now = this.#parts.clock.now();
    const oldest = await this.#parts.oldestQueued().catch(() => 0);
    if (this.#leftOver !== undefined) this.#leftOver = oldest < this.#startedAt ? oldest : undefined;
    return forTimers ? Math.min(now, oldest) : 0;
  }

  async #loadRules(tx: Transaction): Promise<RuleBook> {
    const version = (await prepared<{ version: string }>(tx, 'rules-version', RULES_VERSION))[0]?.version ?? null;
    if (this.#book?.version !== version) this.#book = new RuleBook(version, await loadRules(tx), this.#slowClocks);
    return this.#book;
  }
}
