import type { AddressInfo } from 'node:net';
import type { Logger } from 'pino';
import { guard } from '../access/guard.ts';
import { type Checks, healthRoutes } from '../api/health.ts';
import { createServer } from '../api/server.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { type Accept, relayTo, serveWebSockets } from '../platform/broker/websocket.ts';
import { listenMistake, localAddress } from '../platform/listen.ts';
import { sparingWarner } from '../platform/log.ts';
import type { Metrics } from '../platform/metrics.ts';
import type { Settings } from '../platform/settings.ts';
import { type ApiParts, addApi } from './routes.ts';

interface HttpOptions {
  settings: Settings;
  port: number;
  withApi: boolean;
  parts: ApiParts;
  broker: Broker | undefined;
  checks: Checks;
  metrics: Metrics;
  log: Logger;
}

/** How long requests under way may take once the backend is stopping. */
const GRACE_MS = 5000;

/** Undefined if this process has no broker to lead WebSocket clients to. */
function wayToBroker({ settings, broker, log }: HttpOptions): Accept | undefined {
  if (broker?.accept) return (stream, { socket }) => broker.accept?.(stream, socket.remoteAddress ?? '');
  return settings.webSocketRelay ? relayTo(settings.webSocketRelay, sparingWarner(log)) : undefined;
}

export async function serveHttp(options: HttpOptions): Promise<{ url: string; close(): Promise<void> }> {
  const { settings, port, withApi, parts, checks, metrics, log } = options;
  const { host, tls } = settings;
  const api = await createServer(settings, guard(parts.keys, parts.logins), log);
  api.addHook('onResponse', async (_, reply) => metrics.requests.inc({ status: reply.statusCode }));
  if (withApi) await addApi(api, parts);
  healthRoutes(api, checks, metrics);
  const accept = wayToBroker(options);
  const cutWebSockets = accept && serveWebSockets(api.server, accept);
  await api.ready();
  await api.listen({ host, port }).catch((error) => {
    throw listenMistake(error, host, port, 'WIRELOOM_HTTP_PORT');
  });
  return {
    url: `${tls ? 'https' : 'http'}://${localAddress(host, (api.server.address() as AddressInfo).port)}`,
    async close() {
      cutWebSockets?.();
      const idle = setInterval(() => api.server.closeIdleConnections(), 50);
      const timer = setTimeout(() => api.server.closeAllConnections(), GRACE_MS);
      await api.close();
      clearInterval(idle);
      clearTimeout(timer);
    },
  };
}
