import { iso } from '../../base/time.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Database, prepared, type Transaction } from '../../platform/database.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import { releaseHeld } from '../notify/notifications.ts';
import { remind } from '../notify/reminders.ts';
import { ANY_RULES, takeFromOutbox } from '../outbox/outbox.ts';
import { LOCK_RULES, loadRules } from '../rules/rules.ts';
import { AlarmChanges, type Episode, type RoundResult } from './alarm-changes.ts';
import { type AlarmState, AlarmStates, dueOf, timerOf } from './alarm-states.ts';
import { Backlogs } from './backlogs.ts';
import { endBurst, evaluateEvents } from './events.ts';
import { Presence } from './presence.ts';
import { evaluateReadings, keepAhead, prolong } from './readings.ts';
import { Reception } from './reception.ts';
import { RuleIndex } from './rule-index.ts';
import { type Evaluation, queueUp, takeDue } from './schedule.ts';
import { SlowClocks } from './slow-clocks.ts';
import { loadSources, type Source } from './sources.ts';
import { evaluateSpools } from './spools.ts';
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

const isOnMetric = ({ state }: Evaluation): boolean => state.rule.condition.metric !== undefined;

/** Turns the outbox into alarms. Each round is one transaction, and any number of processes may take turns at them. */
export class Evaluator {
  readonly #parts: EvaluatorParts;
  readonly #backlogs: Backlogs;
  readonly #slowClocks = new SlowClocks();
  readonly #presence: Presence;
  readonly #startedAt: number;
  /** When the oldest job came that is left from before then, until none is. */
  #leftOver: number | undefined = 0;
  #index: RuleIndex | undefined;
  /** The version of the rules for which no alarm has outlived its rule. */
  #tidyVersion: string | null | undefined;
  #sweptAt = Number.NEGATIVE_INFINITY;

  constructor(parts: EvaluatorParts) {
    this.#parts = parts;
    this.#startedAt = parts.clock.now();
    this.#backlogs = new Backlogs(parts.waitMs, parts.requestStatus);
    this.#presence = new Presence(parts.requestStatus);
  }

  /** Undefined if there was nothing to do. */
  async round(): Promise<RoundResult | undefined> {
    const { db, clock } = this.#parts;
    const sweeping = performance.now() - this.#sweptAt >= SWEEP_MS;
    const [agenda] = await prepared<Record<string, boolean>>(db, AGENDA, iso(clock.now()));
    const { rules, entries, due } = agenda ?? {};
    if (!entries && !(sweeping && (rules || due))) return undefined;
    const queuedSince = await this.#lookAtQueues(sweeping && Boolean(due || this.#index?.anyOnPresence));
    const result = await db
      .isolated(LOCK_RULES, (tx) => this.#evaluate(tx, sweeping, queuedSince))
      .catch((error) => {
        // What this round has found was not stored.
        this.#presence.beginAnew();
        this.#tidyVersion = undefined;
        throw error;
      });
    if (sweeping) this.#sweptAt = performance.now();
    return result;
  }

  async #evaluate(tx: Transaction, sweeping: boolean, queuedSince: number): Promise<RoundResult> {
    const index = await this.#loadRules(tx);
    const changes = new AlarmChanges(this.#parts.clock.now());
    const states = new AlarmStates();
    const reception = sweeping ? await Reception.read(tx, queuedSince) : undefined;

    const entries = await takeFromOutbox(tx);
    await index.route(tx, entries, states, changes.now);
    await states.load(tx, index.byRevision, sweeping ? changes.now : undefined);
    // An entry that is left may be what a timer waits for.
    await this.#advance(tx, states.all, changes, sweeping, entries.more ? undefined : reception);
    await states.save(tx);

    const gateways = sweeping && (index.anyOnSpools || index.anyOnPresence) ? await loadSources(tx) : undefined;
    await evaluateSpools(tx, index, entries.spools, entries.more ? undefined : gateways, changes);
    if (reception) {
      if (gateways && index.anyOnPresence)
        await this.#presence.evaluate(tx, index.byRevision, gateways, reception, changes);
      if (this.#tidyVersion !== index.version && (await changes.endOrphans(tx))) this.#tidyVersion = index.version;
      await releaseHeld(tx, changes.now);
    }
    const { raised, targets } = await changes.write(tx);
    const reminded = sweeping ? await remind(tx, index.reminding, changes.now) : [];
    return { raised, targets: [...new Set([...targets, ...reminded])] };
  }

  /** Takes each state up to its watermark: first through its readings and errors, and then through its timer. */
  async #advance(
    tx: Transaction,
    all: AlarmState[],
    changes: AlarmChanges,
    sweeping: boolean,
    reception?: Reception,
  ): Promise<void> {
    const { now } = changes;
    const present = this.#parts.clock.present();
    for (const state of all.filter(({ rule }) => rule.condition.metric)) {
      keepAhead(state, present);
      prolong(state, changes);
    }
    const states = all.filter((state) => state.fresh.length > 0 || dueOf(state) !== undefined);
    const gateways = states.flatMap(({ gateway }) => gateway ?? []).concat(sweeping ? this.#backlogs.gateways : []);
    const sources = await loadSources(tx, [...new Set(gateways)]);
    const backlogs = await this.#backlogs.find(tx, sources, now, this.#leftOver);
    const round = { now, waitMs: this.#parts.waitMs, sources, backlogs, reception };

    for (const state of states) queueUp(state, sources.get(state.gateway ?? ''), now);
    const evaluations = takeDue(states, (state) => watermarkOf(state, round));
    await evaluateReadings(tx, evaluations.filter(isOnMetric), changes, present);
    await evaluateEvents(
      tx,
      evaluations.filter((evaluation) => !isOnMetric(evaluation)),
      changes,
    );
    for (const state of states) {
      const watermark = watermarkOf(state, round);
      if (watermark && !changes.full) this.#runTimer(state, watermark, sources.get(state.gateway ?? ''), changes);
    }
  }

  /** A timer runs out when a reading or the watermark has passed its end. */
  #runTimer(state: AlarmState, { from, until }: Watermark, source: Source | undefined, changes: AlarmChanges): void {
    const [due, { pending, active }] = [timerOf(state), state];
    if (due === undefined) return;
    const { lastAt } = (pending ?? active) as Episode;
    if (from > 0 ? lastAt < from : state.waiting.length > 0) return;
    if (Math.max(until, pending?.lastAt ?? 0) < due) {
      const wouldAnswer = from > 0 ? changes.now >= due + (source?.readingDelayMs ?? 0) : !source?.spool?.behind;
      if (source?.answersRequests && source.online && changes.now >= due && wouldAnswer)
        this.#parts.requestStatus(source.id);
    } else if (pending) [state.active, state.pending] = [changes.raise(state.rule, state, pending), undefined];
    else endBurst(state, changes);
  }

  /** Notes what is left over. For timers, it gives the time before which nothing is queued. */
  async #lookAtQueues(forTimers: boolean): Promise<number> {
    if (!forTimers && this.#leftOver === undefined) return 0;
    const now = this.#parts.clock.now();
    const oldest = await this.#parts.oldestQueued().catch(() => 0);
    if (this.#leftOver !== undefined) this.#leftOver = oldest < this.#startedAt ? oldest : undefined;
    return forTimers ? Math.min(now, oldest) : 0;
  }

  async #loadRules(tx: Transaction): Promise<RuleIndex> {
    const version = (await prepared<{ version: string }>(tx, RULES_VERSION))[0]?.version ?? null;
    if (this.#index?.version !== version) this.#index = new RuleIndex(version, await loadRules(tx), this.#slowClocks);
    return this.#index;
  }
}
