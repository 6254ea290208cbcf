// Limits on guessing passwords and codes. The audit log counts the failures, so the limits hold across processes and restarts.
import { Problem } from '../../api/problem.ts';
import { type Database, rows } from '../../platform/database.ts';
import type { User } from '../../platform/generated/client.ts';
import { audit } from '../audit/audit.ts';
import { actorOfUser } from './sessions.ts';

const WINDOW_MINUTES = 15;
const MAX_FAILURES = { both: 10, email: 30, address: 100 };
const MAX_WAITING = { all: 200, address: 20 };
/** Anything else may be a password in the wrong field, and is not written down unless a user has that address. */
const REAL_ADDRESS = /@.+[.][a-z]{2,}$/;

/**
 * A new password wipes the slate. Strangers' failures do not lock a user out of an address that they have signed in from.
 * All names that are no real address count as one, or the limit would show which of them are users.
 */
const IS_LOCKED = `
  SELECT FROM (SELECT (actor_name = $1 OR $1 !~ $3 AND actor_name !~ $3)
      AND time > coalesce((SELECT password_at FROM console_user WHERE email = $1), '-infinity') AS of_email, address = $2 AS from_address
    FROM audit_entry WHERE action = 'user.failSignIn' AND time BETWEEN now() - interval '${WINDOW_MINUTES} min' AND now()) failure
  HAVING count(*) FILTER (WHERE of_email AND from_address) >= ${MAX_FAILURES.both}
    OR count(*) FILTER (WHERE from_address) >= ${MAX_FAILURES.address}
    OR count(*) FILTER (WHERE of_email) >= ${MAX_FAILURES.email} AND NOT EXISTS (
      SELECT FROM audit_entry WHERE subject = (SELECT id::text FROM console_user WHERE email = $1) AND action = 'user.signIn' AND address = $2)`;

export interface Attempt {
  email: string;
  address: string;
}

export function noteFailure(
  db: Database,
  { email, address }: Attempt,
  user: User | null,
  reason: string,
): Promise<void> {
  const name = REAL_ADDRESS.test(email) ? email : 'unknown';
  const stranger = { kind: 'user', id: name, name, address, customer: null, operator: false } as const;
  const actor = user ? actorOfUser(user, address) : stranger;
  return audit(db, actor, {
    action: 'user.failSignIn',
    subject: actor.id,
    customer: actor.customer,
    after: { reason },
  });
}

/** Runs attempts one at a time, so that none slips past the count, and hashing takes one core at most. */
export class Attempts {
  readonly #db: Database;
  readonly #waiting: string[] = [];
  #turn: Promise<unknown> = Promise.resolve();

  constructor(db: Database) {
    this.#db = db;
  }

  /** `work` notes its own failure. */
  run<Result>({ email, address }: Attempt, work: () => Promise<Result>): Promise<Result> {
    return this.inTurn(address, async () => {
      if ((await rows(this.#db, IS_LOCKED, email, address, REAL_ADDRESS.source)).length > 0)
        throw new Problem(429, `too many attempts have failed; try again in ${WINDOW_MINUTES} minutes`, {
          retryAfter: WINDOW_MINUTES * 60,
        });
      return work();
    });
  }

  /** For hashing that is no guess. */
  async inTurn<Result>(address: string, work: () => Promise<Result>): Promise<Result> {
    const fromThere = this.#waiting.filter((other) => other === address);
    if (this.#waiting.length >= MAX_WAITING.all || fromThere.length >= MAX_WAITING.address)
      throw new Problem(429, 'too many sign-ins are under way; try again in a moment', { retryAfter: 5 });
    this.#waiting.push(address);
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {}).then(() => this.#waiting.shift());
    return done;
  }
}
