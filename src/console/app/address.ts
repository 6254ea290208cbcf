import { queryOf, setKey } from './api.ts';
import { Cell } from './cell.ts';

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

/** A key in the address signs in, and leaves the address bar and the history at once. */
function read(): Address {
  if (location.hash.startsWith('#key=')) {
    setKey(decoded(location.hash.slice('#key='.length)));
    history.replaceState(null, '', '#/');
  }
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
