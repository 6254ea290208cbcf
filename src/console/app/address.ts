import { enterKey, queryOf } from './api.ts';
import { Cell } from './cell.ts';
import { refusal, signInAsUser } from './session.ts';
import type { ProviderOutcome } from './types.ts';

export interface Address {
  path: string[];
  query: Record<string, string | undefined>;
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

const PROVIDER_REFUSALS: Record<Exclude<ProviderOutcome, 'done'>, string> = {
  stale: 'that took too long, or the link has been used; try again',
  failed: "the provider did not sign you in; the backend's log says why",
  unknown: 'no user has your address; ask an admin for an invitation',
  unverified: 'the provider has not verified your address; open the link of your invitation, and continue from there',
  codes: 'you have turned authenticator codes on, so sign in with your password',
  taken: 'that user already signs in another way; an admin can reset them',
};

/** What signs in leaves the address bar and the history at once. */
function takeSignIn(): void {
  const [, way, given = ''] = /^#(key|provider)=(.*)/.exec(location.hash) ?? [];
  if (!way) return;
  history.replaceState(null, '', '#/');
  if (way === 'key') enterKey(decoded(given));
  else if (given === 'done') signInAsUser();
  else refusal.set({ reason: PROVIDER_REFUSALS[given as 'stale'] });
}

function read(): Address {
  takeSignIn();
  const [path = '', query] = location.hash.slice(1).split('?');
  return { path: path.split('/').filter(Boolean).map(decoded), query: Object.fromEntries(new URLSearchParams(query)) };
}

export const address = new Cell(read());
addEventListener('hashchange', () => address.set(read()));

export function href(path: string[], query: Address['query'] = {}): string {
  return `#/${path.map(encodeURIComponent).join('/')}${`?${queryOf(query)}`.replace(/\?$/, '')}`;
}

/** Changes part of the query. `replace` leaves no step for the Back button. */
export function amend(change: Address['query'], replace = false): void {
  const { path, query } = address.value;
  history[replace ? 'replaceState' : 'pushState'](null, '', href(path, { ...query, ...change }));
  address.set(read());
}
