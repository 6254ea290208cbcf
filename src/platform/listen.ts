import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { codeOf, messageOf, UserError } from '../base/errors.ts';

/** `variable` is the setting that changes the port. */
function listenError(error: unknown, host: string, port: number, variable: string): UserError {
  const code = codeOf(error);
  if (code === 'EADDRINUSE')
    return new UserError(`port ${port} on ${host} is taken; free it, or set ${variable} to another`);
  const advice = code === 'EACCES' ? `set ${variable} above 1023` : 'check WIRELOOM_HOST';
  return new UserError(`cannot listen on ${host} port ${port} (${messageOf(error)}); ${advice}`);
}

/** Gives the port, which the system picks if `port` is 0. */
export async function listen(server: Server, host: string, port: number, variable: string): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw listenError(error, host, port, variable);
  }
  return (server.address() as AddressInfo).port;
}

/** Finds a free port, or proves that the given one is. */
export async function probePort(host: string, port: number, variable: string): Promise<number> {
  const server = createServer((socket) => socket.destroy());
  const found = await listen(server, host, port, variable);
  await once(server.close(), 'close');
  return found;
}

export const isLoopback = (host: string): boolean => /^(localhost|127\.[\d.]+|::1)$/.test(host);
export const isWildcard = (host: string): boolean => host === '0.0.0.0' || host === '::';

/** How a client on this machine reaches a server that listens on `host`. */
export function localAddress(host: string, port: number): string {
  const reachable = isWildcard(host) ? '127.0.0.1' : host;
  return `${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

/** An IPv6 address comes without its brackets. */
export const hostOf = (url: string): string => new URL(url).hostname.replace(/^\[|\]$/g, '');
