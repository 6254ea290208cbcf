import { z } from 'zod';
import { type Api, route } from '../../api/route.ts';
import type { Database } from '../../platform/database.ts';
import { type Accounts, userOf } from './accounts.ts';
import { invitedBy } from './links.ts';
import { givenPassword, newPassword } from './passwords.ts';
import { everyCustomer, SMALL_BODY, TAG } from './route-options.ts';
import { getUser, userSchema, userView } from './users.ts';

const token = z.string().max(128).describe('What follows `invitation=` in the link');
const withPassword = z.strictObject({ password: givenPassword.describe('The present one') });

export function accountRoutes(api: Api, db: Database, accounts: Accounts): void {
  const response = { 200: z.object({ email: z.string() }) };

  api.post(
    '/invitation',
    {
      ...SMALL_BODY,
      ...route('open', TAG, 'Whom a one-time link is for', { body: z.strictObject({ token }), response }),
    },
    async ({ body }) => ({ email: (await invitedBy(db.prisma, body.token, api.clock.now())).email }),
  );

  api.post(
    '/invitation/accept',
    {
      ...SMALL_BODY,
      ...route('open', TAG, 'Use that link up, and set a password', {
        body: z.strictObject({ token, password: newPassword }),
        response,
      }),
    },
    async ({ body, ip }) => ({ email: await accounts.acceptLink(body.token, body.password, ip) }),
  );

  api.get(
    '/me/account',
    route('read', TAG, 'The user who has signed in', { response: { 200: userSchema } }, everyCustomer),
    async ({ caller }) => userView(await getUser(db.prisma, userOf(caller).id)),
  );

  api.put(
    '/me/password',
    route(
      'read',
      TAG,
      'Change your password, and end your other sessions',
      { body: withPassword.extend({ newPassword }) },
      everyCustomer,
    ),
    async ({ body, caller }, reply) => {
      await accounts.changePassword(caller, body.password, body.newPassword);
      return reply.code(204).send();
    },
  );

  api.post(
    '/me/totp',
    route(
      'read',
      TAG,
      'Get a secret for an authenticator app',
      { body: withPassword, response: { 200: z.object({ secret: z.string(), uri: z.string() }) } },
      everyCustomer,
    ),
    ({ body, caller }) => accounts.beginTotp(caller, body.password),
  );

  api.put(
    '/me/totp',
    route(
      'read',
      TAG,
      'Give its first code; from then on, signing in needs one',
      { body: z.strictObject({ code: z.string().max(16) }) },
      everyCustomer,
    ),
    async ({ body, caller }, reply) => {
      await accounts.confirmTotp(caller, body.code);
      return reply.code(204).send();
    },
  );

  api.delete(
    '/me/totp',
    route('read', TAG, 'Turn codes off', { body: withPassword }, everyCustomer),
    async ({ body, caller }, reply) => {
      await accounts.endTotp(caller, body.password);
      return reply.code(204).send();
    },
  );
}
