import type { Logins } from '../access/logins.ts';
import { digestOf } from '../base/digest.ts';
import type { Asks } from './asks.ts';

/** Sends each connected agent its new password, until it confirms that. */
export async function deliverPasswords(logins: Logins, asks: Asks): Promise<void> {
  for (const { gateway, stream, password } of await logins.offers())
    asks.persistently(gateway, `${stream} ${digestOf(password)}`, { ask: 'password', password });
}
