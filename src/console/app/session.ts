// Who is signed in. A key is kept in the browser's storage, and a user's session in a cookie that no script can read.
import { Cell } from './cell.ts';

const KEY = 'wireloom-key';
/** Only changes, so that the other tabs hear of a user's signing in or out. */
const TURN = 'wireloom-turn';
const CUSTOMER = 'wireloom-customer';

export interface Session {
  key: string | null;
  /** Whether there is a user's cookie; undefined until the server has said. */
  user?: boolean;
  /** The customer as whom the operator looks in this tab. */
  customer: string | null;
  refusal?: string;
}

export const session = new Cell<Session>({
  key: localStorage.getItem(KEY),
  customer: sessionStorage.getItem(CUSTOMER),
});

export function signIn(as: { key: string } | 'user'): void {
  signOut();
  if (as !== 'user') localStorage.setItem(KEY, as.key);
  session.set({ key: localStorage.getItem(KEY), user: as === 'user', customer: null });
}

export function signOut(refusal?: string): void {
  localStorage.removeItem(KEY);
  localStorage.setItem(TURN, String(Math.random()));
  sessionStorage.removeItem(CUSTOMER);
  session.set({ key: null, user: false, customer: null, refusal });
}

export function lookAs(customer: string | null): void {
  if (customer) sessionStorage.setItem(CUSTOMER, customer);
  else sessionStorage.removeItem(CUSTOMER);
  location.hash = '#/';
  session.set({ ...session.value, customer });
}

export const headersOf = ({ key, customer }: Session): Record<string, string> => ({
  ...(key && { authorization: `Bearer ${key}` }),
  ...(customer && { 'wireloom-customer': customer }),
});

// Another tab has signed in or out. A null key says that the whole storage was cleared.
addEventListener('storage', ({ key }) => {
  if (key !== KEY && key !== TURN && key !== null) return;
  sessionStorage.removeItem(CUSTOMER);
  session.set({ key: localStorage.getItem(KEY), customer: null });
});
