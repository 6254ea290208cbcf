import { setMaxListeners } from 'node:events';
import { backOffMs } from '../../base/back-off.ts';
import { DAY_MS } from '../../base/duration.ts';
import { messageOf } from '../../base/errors.ts';
import { iso } from '../../base/time.ts';
import { Zone } from '../../base/zone.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Database, isOutage, prepared, rows } from '../../platform/database.ts';
import type { Settings } from '../../platform/settings.ts';
import { repeat } from '../../platform/timing.ts';
import type { Vault } from '../../platform/vault.ts';
import { type Message, messageAbout, type Outcome } from './message.ts';
import { type ReportMail, reportMessage } from './report-mail.ts';
import { send } from './send.ts';
import { decryptTarget, PUBLIC_ONLY, type StoredTarget, type Target } from './targets.ts';
import type { Item } from './wording.ts';

/** Says only that a target may have something to deliver. */
export interface DeliveryJob {
  target: string;
}

/** No lease on a target is longer. */
const LONGEST_LEASE_MS = 15_000;
/** The longest Retry-After that is kept to. */
const LONGEST_WAIT_MS = DAY_MS;
const RETRY = { firstMs: 1000, longestMs: 300_000 };
/** A message is given up after so long and so many attempts, or after that many if the target objects to it. */
const GIVE_UP = { afterMs: 3 * DAY_MS, attempts: 10, refusals: 3 };
/** People get one message for all that waits once that is so much, and only so many messages a minute. */
const FOR_PEOPLE = { digestFrom: 5, most: 1000, perMinute: 10 };

/** A time further ahead than it can have been set is from a clock that has since gone back. */
const hasPassed = (time: string, longestMs: number): string =>
  `(${time} IS NULL OR ${time} NOT BETWEEN $1::timestamptz + interval '1 ms' AND $1::timestamptz + interval '${2 * longestMs} ms')`;
/** A mail that only some recipients lack has a pause of its own, so that the others get what follows. */
const WAITS = `n.status = 'pending' AND ${hasPassed('n.retry_at', RETRY.longestMs)}`;
const IS_DUE = `${hasPassed('busy_until', LONGEST_LEASE_MS)} AND ${hasPassed('t.retry_at', RETRY.longestMs)}
  AND ${hasPassed('not_before', LONGEST_WAIT_MS)} AND disabled IS NULL
  AND EXISTS (SELECT FROM alarm_notification n WHERE ${WAITS} AND target_id = t.id)`;

const PUT_OFF = `SELECT DISTINCT done_with FROM alarm_notification WHERE status = 'pending' AND target_id = $1
  AND n < (SELECT n FROM alarm_notification WHERE id = $2)`;

interface NotifierParts {
  db: Database;
  clock: Clock;
  vault: Vault;
  settings: Settings;
}

type Claimed = Target & { publicOnly: boolean };

interface Lease {
  target: string;
  until: string;
}

type Waiting = (Item | { event: 'report'; facts: ReportMail }) & {
  id: string;
  messageId: string | null;
  attempts: number;
  doneWith: string[];
  createdAt: Date;
};

/** Delivers each target's notifications one after the other, so that none overtakes, and no target waits for another. */
export class Notifier {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #vault: Vault;
  /** A worker has a target for so long, and renews that while an attempt lasts. */
  readonly #leaseMs: number;
  readonly #onAttempt: (target: string, outcome: Outcome) => void;
  readonly #stopping = new AbortController();
  /** When this process sent its latest messages for people. */
  readonly #sentAt = new Map<string, number[]>();

  constructor({ db, clock, vault, settings }: NotifierParts, onAttempt: (target: string, outcome: Outcome) => void) {
    this.#db = db;
    this.#clock = clock;
    this.#vault = vault;
    this.#leaseMs = Math.min(settings.waits.delivery, LONGEST_LEASE_MS);
    this.#onAttempt = onAttempt;
    setMaxListeners(0, this.#stopping.signal);
  }

  async dueTargets(): Promise<string[]> {
    const due = `SELECT id FROM alarm_target t WHERE ${IS_DUE}`;
    return (await prepared<{ id: string }>(this.#db, due, iso(this.#clock.now()))).map(({ id }) => id);
  }

  /** Until nothing is due, or another worker has the target. */
  async deliver(id: string): Promise<void> {
    while (!this.#stopping.signal.aborted) {
      const [now, lease] = [iso(this.#clock.now()), iso(this.#clock.now() + this.#leaseMs)];
      const [target] = await prepared<StoredTarget & { publicOnly: boolean }>(
        this.#db,
        `UPDATE alarm_target t SET busy_until = $3 WHERE id = $2 AND ${IS_DUE} RETURNING id, settings, encrypted, ${PUBLIC_ONLY} AS "publicOnly"`,
        ...[now, id, lease],
      );
      if (!target) return;
      await this.#deliverNext(
        { ...decryptTarget(target, await this.#vault.open(this.#db)), publicOnly: target.publicOnly },
        lease,
      );
    }
  }

  /** Breaks off the attempts under way. */
  stop(): void {
    this.#stopping.abort();
  }

  async #deliverNext(target: Claimed, leasedUntil: string): Promise<void> {
    const items = await this.#nextMessage(target);
    const [first] = items;
    const lease = { target: target.id, until: leasedUntil };
    // The claim may have seen one that its last holder has just finished.
    if (!first) return this.#finish(lease, [], { delivered: true, error: null }, 'delivered', 0);
    const outcome = await this.#holding(lease, this.#sendInOrder(target, first, items));
    this.#onAttempt(target.id, outcome);
    const attempts = first.attempts + 1;
    const isHopeless = outcome.gone || (outcome.refused && attempts >= GIVE_UP.refusals);
    const status = outcome.delivered ? 'delivered' : isHopeless ? 'failed' : 'pending';
    const backOff = backOffMs(RETRY, attempts);
    await this.#finish(lease, items, outcome, status, status === 'pending' ? backOff : this.#pauseAfter(target));
    if (outcome.gone) await this.#giveUp(target.id, outcome, 0);
    else if (status === 'pending' && attempts >= GIVE_UP.attempts)
      await this.#giveUp(target.id, outcome, GIVE_UP.afterMs);
  }

  /** A recipient who lacks an earlier mail waits for this one too. */
  async #sendInOrder(target: Claimed, first: Waiting, items: Waiting[]): Promise<Outcome> {
    const to = target.settings.type === 'email' ? target.settings.to : [];
    const earlier = to.length > 1 ? await rows<{ done_with: string[] }>(this.#db, PUT_OFF, target.id, first.id) : [];
    const behind = to.filter(
      (mailbox) => !first.doneWith.includes(mailbox) && earlier.some(({ done_with }) => !done_with.includes(mailbox)),
    );
    const message = await this.#compose(target, first, items);
    if ('error' in message) return message;
    const outcome = await send(
      target,
      { ...message, doneWith: [...first.doneWith, ...behind] },
      {
        now: this.#clock.now(),
        publicOnly: target.publicOnly,
        stopping: this.#stopping.signal,
      },
    );
    const done = outcome.delivered ? to : outcome.doneWith;
    if (behind.length === 0 || !done) return outcome;
    const error = outcome.error ?? `${behind.join(', ')} must get an earlier mail first`;
    return { delivered: false, error, doneWith: done.filter((mailbox) => !behind.includes(mailbox)) };
  }

  async #compose({ settings }: Target, first: Waiting, items: Waiting[]): Promise<Message | Outcome> {
    if (first.event !== 'report')
      return messageAbout(first.id, first.createdAt, items as Item[], new Zone(settings.tz ?? 'UTC'));
    return reportMessage(this.#db, first.id, first.facts).catch((error) => ({
      delivered: false,
      error: `the report could not be made: ${messageOf(error)}`,
      refused: !isOutage(error),
    }));
  }

  async #holding(lease: Lease, attempt: Promise<Outcome>): Promise<Outcome> {
    const renewMs = this.#leaseMs / 3;
    const renew = async (): Promise<void> => {
      if (Date.parse(lease.until) - this.#clock.now() > this.#leaseMs - renewMs / 2) return;
      const until = iso(this.#clock.now() + this.#leaseMs);
      const extend = 'UPDATE alarm_target SET busy_until = $3 WHERE id = $1 AND busy_until = $2';
      if ((await this.#db.query(extend, [lease.target, lease.until, until])).rowCount) lease.until = until;
    };
    return attempt.finally(repeat(renewMs, renew, () => {}));
  }

  async #nextMessage({ id, settings }: Target): Promise<Waiting[]> {
    const waiting = await prepared<Waiting>(
      this.#db,
      `SELECT id, message_id AS "messageId", event, facts, attempts, done_with AS "doneWith", created_at AS "createdAt"
       FROM alarm_notification n WHERE ${WAITS} AND target_id = $2 ORDER BY n.n LIMIT $3`,
      ...[iso(this.#clock.now()), id, settings.type === 'webhook' ? 1 : FOR_PEOPLE.most],
    );
    const [first] = waiting;
    if (!first || settings.type === 'webhook') return waiting;
    if (first.messageId) return waiting.filter(({ messageId }) => messageId === first.messageId);
    const alarms = waiting.filter(({ event }) => event !== 'report');
    const isDigest = first.event !== 'report' && alarms.length >= FOR_PEOPLE.digestFrom;
    const items = isDigest ? alarms.filter(({ messageId }) => !messageId) : [first];
    await this.#db.query('UPDATE alarm_notification SET message_id = $1 WHERE id = ANY ($2)', [
      first.id,
      items.map((item) => item.id),
    ]);
    return items;
  }

  #pauseAfter({ id, settings }: Target): number {
    if (settings.type === 'webhook') return 0;
    const now = performance.now();
    const lately = [...(this.#sentAt.get(id) ?? []), now].filter((time) => time > now - 60_000);
    this.#sentAt.set(id, lately);
    return lately.length >= FOR_PEOPLE.perMinute ? (lately[0] as number) + 60_000 - now : 0;
  }

  /** The pause is the target's, unless only some recipients of a mail are left. */
  async #finish(
    { target, until }: Lease,
    items: Waiting[],
    outcome: Outcome,
    status: string,
    pauseMs: number,
  ): Promise<void> {
    const { error, gone, waitMs, doneWith } = outcome;
    const now = this.#clock.now();
    const after = (ms?: number): string | null => (ms ? iso(now + Math.min(ms, LONGEST_WAIT_MS)) : null);
    const disabled = gone ? `${error}, so nothing is sent until the target is changed or passes a test` : null;
    await prepared(
      this.#db,
      `WITH released AS (UPDATE alarm_target SET busy_until = NULL, retry_at = $3, not_before = $4, disabled = $5
         WHERE id = $1 AND busy_until = $2)
       UPDATE alarm_notification SET status = CASE WHEN $7 = 'pending' THEN status ELSE $7 END, error = $8,
         attempts = attempts + 1, finished_at = CASE WHEN $7 <> 'pending' THEN $9::timestamptz END,
         done_with = coalesce($10, done_with), retry_at = $11
       WHERE id = ANY ($6) AND status IN ('pending', 'held')`,
      ...[target, until, doneWith ? null : after(pauseMs), after(waitMs), disabled],
      ...[items.map(({ id }) => id), status, error, iso(now), doneWith, doneWith ? after(pauseMs) : null],
    );
  }

  async #giveUp(target: string, { error }: Outcome, ageMs: number): Promise<void> {
    const now = this.#clock.now();
    await rows(
      this.#db,
      `UPDATE alarm_notification SET status = 'failed', error = $2, finished_at = $3
       WHERE status = 'pending' AND target_id = $1 AND created_at <= $4`,
      ...[target, error, iso(now), iso(now - ageMs)],
    );
  }
}
