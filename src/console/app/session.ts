// Who is signed in, in all tabs alike. A key is kept in the browser's storage, and a user's session in a cookie.
import { Cell } from './cell.ts';

const KEY = 'wireloom-key';
const CUSTOMER = 'wireloom-customer';
/** Only changes, so that the other tabs hear of a user's signing in or out. */
const TURN = 'wireloom-turn';

export interface Session {
  key: string | null;
  /** Whether there is a user's cookie, which no script can read; undefined while this tab does not know. */
  user?: boolean;
  /** The customer as whom the operator looks. */
  customer: string | null;
}

const stored = (): Session => ({ key: localStorage.getItem(KEY), customer: localStorage.getItem(CUSTOMER) });

export const session = new Cell<Session>(stored());
/** Why the latest key or session was signed out, or the provider has let nobody in. */
export const refusal = new Cell<{ reason: string; ofKey?: boolean } | undefined>(undefined);
// The reason is out of date once somebody is in, also through another tab.
session.follow(({ key, user }) => (key || user) && refusal.set(undefined));

function store(name: string, value: string | null): void {
  if (value) localStorage.setItem(name, value);
  else localStorage.removeItem(name);
}

function become(key: string | null, user: boolean): void {
  store(KEY, key);
  store(CUSTOMER, null);
  store(TURN, String(Math.random()));
  refusal.set(undefined);
  session.set({ ...stored(), user });
}

export const signInWithKey = (key: string): void => become(key, false);
export const signInAsUser = (): void => become(null, true);
export const signOut = (): void => become(null, false);

export function lookAs(customer: string | null): void {
  store(CUSTOMER, customer);
  location.hash = '#/';
  session.set({ ...session.value, customer });
}

export const headersOf = ({ key, customer }: Session): Record<string, string> => ({
  ...(key && { authorization: `Bearer ${key}` }),
  ...(customer && { 'wireloom-customer': customer }),
});

// A null key says that the whole storage was cleared.
addEventListener('storage', ({ key }) => [KEY, CUSTOMER, TURN, null].includes(key) && session.set(stored()));
