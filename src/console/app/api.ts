import { headersOf, refusal, type Session, session, signInWithKey, signOut } from './session.ts';
import type { ImportOutcome } from './types.ts';

export function queryOf(fields: Record<string, string | number | string[] | undefined | null>): string {
  const pairs = Object.entries(fields).flatMap(([name, values]) =>
    [values || []].flat().map((value) => [name, String(value)]),
  );
  return new URLSearchParams(pairs).toString();
}

export const devicePath = (id: string): string => `/devices/${encodeURIComponent(id)}`;
export const gatewayPath = (id: string): string => `/gateways/${encodeURIComponent(id)}`;

/** In the server's own words. `problem` is all that it has said. */
export type Refusal = Error & {
  problem?: { detail?: string; line?: number | null; needs?: 'code' } & Partial<ImportOutcome>;
};

/** The key or session that was used is signed out if it is no longer known. */
export function refusalOf(status: number, problem: object, used: Session): Refusal {
  const { detail = `the server answered ${status}` } = problem as { detail?: string };
  if (status === 401 && (used.key || used.user)) {
    // Another tab may have been quicker.
    if (session.value === used) signOut();
    if (!session.value.key && !session.value.user) refusal.set({ reason: detail, ofKey: Boolean(used.key) });
  }
  return Object.assign(new Error(detail), { problem });
}

function noAnswer(): never {
  throw new Error('the server does not answer');
}

/** The path is relative, so that a proxy may serve all this under a prefix. */
export async function request(path: string, init: RequestInit = {}, used = session.value): Promise<Response> {
  const response = await fetch(`api/v1${path}`, {
    ...init,
    headers: { ...headersOf(used), ...init.headers },
  }).catch(noAnswer);
  if (response.ok) return response;
  // A proxy's refusal may be no JSON. One that was cut off has said nothing, and must not replace another's reason.
  const problem = await response.json().catch(({ name }: Error) => (name === 'SyntaxError' ? {} : noAnswer()));
  throw refusalOf(response.status, problem, used);
}

export async function send<Answer>(method: string, path: string, body?: unknown): Promise<Answer> {
  return (await request(path, { method, body: JSON.stringify(body) })).json();
}

export const post = <Answer>(path: string, body?: unknown): Promise<Answer> => send('POST', path, body);

export function enterKey(key: string): void {
  signInWithKey(key);
  // The page's own requests show what is wrong.
  request('/me/sign-in', { method: 'POST', keepalive: true }).catch(() => {});
}

export function save(content: Blob, name: string): void {
  const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
