import { Cell } from './cell.ts';

const STORED = 'wireloom-key';

export const session = new Cell<{ key: string | null; refusal?: string }>({ key: localStorage.getItem(STORED) });

export function setKey(key: string | null, refusal?: string): void {
  if (key) localStorage.setItem(STORED, key);
  else localStorage.removeItem(STORED);
  session.set({ key, refusal });
}

export function queryOf(fields: Record<string, string | number | string[] | undefined | null>): string {
  const pairs = Object.entries(fields).flatMap(([name, values]) =>
    [values || []].flat().map((value) => [name, String(value)]),
  );
  return new URLSearchParams(pairs).toString();
}

export const devicePath = (id: string): string => `/devices/${encodeURIComponent(id)}`;
export const gatewayPath = (id: string): string => `/gateways/${encodeURIComponent(id)}`;

/** Rejects with the server's own words. The path is relative, so that a proxy may serve all this under a prefix. */
export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const { key } = session.value;
  const response = await fetch(`api/v1${path}`, {
    ...init,
    headers: { authorization: `Bearer ${key}`, ...init.headers },
  }).catch(() => {
    throw new Error('the server does not answer');
  });
  if (response.ok) return response;
  const { detail = `the server answered ${response.status}` } = await response.json().catch(() => ({}));
  if (response.status === 401 && session.value.key === key) setKey(null, detail);
  throw new Error(detail);
}

export async function post<Answer>(path: string, body?: unknown): Promise<Answer> {
  return (await request(path, { method: 'POST', body: JSON.stringify(body) })).json();
}

export function save(content: Blob, name: string): void {
  const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
