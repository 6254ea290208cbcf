import type { Logins } from '../access/logins/logins.ts';
import { digestOf } from '../base/digest.ts';
import type { GatewayRequests } from './gateway-requests.ts';

/** Sends each connected agent its new password, until it confirms that. */
export async function deliverPasswords(logins: Logins, requests: GatewayRequests): Promise<void> {
  for (const { gateway, stream, password } of await logins.pendingPasswords())
    requests.persistently(gateway, `${stream} ${digestOf(password)}`, { ask: 'password', password });
}
