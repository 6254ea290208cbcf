import { parse, serialize } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Problem } from './problem.ts';

export const SESSION_COOKIE = 'wireloom_session';

export const readCookie = ({ headers }: FastifyRequest, name: string): string | undefined =>
  parse(headers.cookie ?? '')[name];

/** With a lifetime of 0, it is taken away. */
export function setCookie(reply: FastifyReply, name: string, value: string, lifetimeMs: number, secure: boolean): void {
  const options = { httpOnly: true, sameSite: 'lax', path: '/', secure, maxAge: lifetimeMs / 1000 } as const;
  reply.header('set-cookie', serialize(name, value, options));
}

/**
 * A browser sends its cookies also with a request that another page has made, and says so in one of two headers. What has
 * neither is no browser. `publicUrl` is for a proxy that changes the host.
 */
export function refuseCrossSite({ method, headers, host }: FastifyRequest, publicUrl: string | undefined): void {
  const { origin, 'sec-fetch-site': site } = headers;
  if (method === 'GET' || method === 'HEAD' || (!site && !origin)) return;
  const from = URL.parse(origin ?? '')?.host;
  const isOwn = site ? site === 'same-origin' : from && [host, URL.parse(publicUrl ?? '')?.host].includes(from);
  if (!isOwn) throw new Problem(403, "another site's page cannot use a session; a program sends a key");
}
