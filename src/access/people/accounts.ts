// What users do with their own password and their own second factor.
import type { Caller } from '../../api/caller.ts';
import { Problem } from '../../api/problem.ts';
import { UserError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Database, Models, Sql } from '../../platform/database.ts';
import type { User } from '../../platform/generated/client.ts';
import type { Vault } from '../../platform/vault.ts';
import { audit } from '../audit/audit.ts';
import { Attempts, noteFailure } from './guessing.ts';
import { invitedBy, useLink } from './links.ts';
import { hashPassword, isPassword } from './passwords.ts';
import { actorOfUser, type Client, endSessions, startSession } from './sessions.ts';
import { type NewTotp, newTotp, stepOf } from './totp.ts';
import { withUser } from './users.ts';

export interface SignIn {
  email: string;
  password: string;
  code?: string;
}

type Work<Result> = (user: User, models: Models, sql: Sql) => Promise<Result>;

const WRONG = 'the address or the password is wrong';

const auditOwn = (sql: Sql, user: User, address: string, done: string): Promise<void> =>
  audit(sql, actorOfUser(user, address), { action: `user.${done}`, subject: user.id, customer: user.customerId });

export function userOf({ kind, id, name, address }: Caller): { id: string; email: string; address: string } {
  if (kind !== 'user') throw new Problem(403, 'this is for a user who has signed in, and not for a key');
  return { id, email: name, address: address ?? '' };
}

/** Ends all sessions but the one to `keep`. */
async function setPassword(models: Models, sql: Sql, { id }: User, passwordHash: string, keep?: string): Promise<void> {
  await models.user.update({ where: { id }, data: { passwordHash } });
  // By the clock of the audit log, whose failures count from then on.
  await sql.query('UPDATE console_user SET password_at = now() WHERE id = $1::uuid', [id]);
  await endSessions(models, sql, { userId: id, id: { not: keep } });
}

export class Accounts {
  readonly #db: Database;
  readonly #vault: Vault;
  readonly #clock: Clock;
  readonly #attempts: Attempts;

  constructor(db: Database, vault: Vault, clock: Clock) {
    [this.#db, this.#vault, this.#clock] = [db, vault, clock];
    this.#attempts = new Attempts(db);
  }

  /** Gives the user, and the value of the session's cookie. */
  signIn({ email, password, code }: SignIn, client: Client): Promise<[User, string]> {
    const attempt = { email, address: client.address };
    return this.#attempts.run(attempt, async () => {
      const found = await this.#db.prisma.user.findUnique({ where: { email } });
      if (!(await isPassword(password, found?.passwordHash)) || !found) {
        await noteFailure(this.#db, attempt, found, found ? 'wrong password' : 'no such user');
        throw new Problem(401, WRONG);
      }
      const secret = await withUser(this.#db, found.id, async (user, models, sql) => {
        if (user.passwordHash !== found.passwordHash) throw new Problem(401, WRONG);
        const hasTotp = user.totpStep !== null;
        if (hasTotp && !code) throw new Problem(401, 'give the code of your authenticator app too', { needs: 'code' });
        if (hasTotp && !(await this.#useCode(models, sql, user, code ?? ''))) return undefined;
        const method = hasTotp ? 'password and code' : 'password';
        return startSession(models, sql, user, { ...client, method }, this.#clock.now());
      });
      if (secret) return [found, secret];
      await noteFailure(this.#db, attempt, found, 'wrong code');
      throw new Problem(401, 'the code is wrong, or has been used', { needs: 'code' });
    });
  }

  /** Sets the password of the link's user, and gives their address. */
  async acceptLink(token: string, password: string, address: string): Promise<string> {
    const { id, email } = await invitedBy(this.#db.prisma, token, this.#clock.now());
    const hash = await this.#attempts.inTurn(address, () => hashPassword(password));
    await withUser(this.#db, id, async (user, models, sql) => {
      await useLink(models, token, this.#clock.now());
      await setPassword(models, sql, user, hash);
      await auditOwn(sql, user, address, 'setPassword');
    });
    return email;
  }

  async changePassword(caller: Caller, current: string, next: string): Promise<void> {
    await this.#withPassword(caller, current, 'setPassword', async (user, models, sql) =>
      setPassword(models, sql, user, await hashPassword(next), caller.session),
    );
  }

  /** It counts only once `confirmTotp` has seen a code. */
  beginTotp(caller: Caller, password: string): Promise<NewTotp> {
    return this.#withPassword(caller, password, 'beginTotp', async ({ id, email, totpStep }, models, sql) => {
      if (totpStep !== null) throw new Problem(409, 'codes are on already; turn them off first');
      const totp = newTotp(email);
      await models.user.update({
        where: { id },
        data: { totpSecret: (await this.#vault.open(sql)).encrypt(totp.secret) },
      });
      return totp;
    });
  }

  confirmTotp(caller: Caller, code: string): Promise<void> {
    const { id, address } = userOf(caller);
    return withUser(this.#db, id, async (user, models, sql) => {
      if (!user.totpSecret || user.totpStep !== null) throw new Problem(409, 'no new secret waits for its first code');
      if (!(await this.#useCode(models, sql, user, code)))
        throw new UserError("code: is wrong; check the phone's clock");
      await endSessions(models, sql, { userId: id, id: { not: caller.session } });
      await auditOwn(sql, user, address, 'enableTotp');
    });
  }

  async endTotp(caller: Caller, password: string): Promise<void> {
    await this.#withPassword(caller, password, 'disableTotp', ({ id }, { user }) =>
      user.update({ where: { id }, data: { totpSecret: null, totpStep: null } }),
    );
  }

  /** A session alone does not change how its user signs in, since a browser may have been left open. */
  #withPassword<Result>(caller: Caller, password: string, done: string, work: Work<Result>): Promise<Result> {
    const attempt = userOf(caller);
    return this.#attempts.run(attempt, async () => {
      const found = await this.#db.prisma.user.findUnique({ where: { id: attempt.id } });
      const wrong = new Problem(403, 'password: is not your present one');
      if (!(await isPassword(password, found?.passwordHash))) {
        await noteFailure(this.#db, attempt, found, 'wrong password');
        throw wrong;
      }
      return withUser(this.#db, attempt.id, async (user, models, sql) => {
        if (user.passwordHash !== found?.passwordHash) throw wrong;
        await auditOwn(sql, user, attempt.address, done);
        return work(user, models, sql);
      });
    });
  }

  /** Says whether it is right. */
  async #useCode(models: Models, sql: Sql, { id, totpSecret, totpStep }: User, code: string): Promise<boolean> {
    const secret = (await this.#vault.open(sql)).decrypt(totpSecret ?? '');
    const step = stepOf(code, secret, totpStep, this.#clock.now());
    if (step !== undefined) await models.user.update({ where: { id }, data: { totpStep: step } });
    return step !== undefined;
  }
}
