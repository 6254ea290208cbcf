import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { confineCustomers } from '../access/customers/confine.ts';
import { guard } from '../access/guard.ts';
import { missingLoginWarnings } from '../access/logins/broker-logins.ts';
import { countOpen } from '../alarms/alarms.ts';
import { healthRoutes } from '../api/health.ts';
import type { Api } from '../api/route.ts';
import { createServer } from '../api/server.ts';
import { readTraffic } from '../devices/gateways.ts';
import { keepListening } from '../devices/listening.ts';
import { Checker } from '../devices/remote-config/checker.ts';
import { type Accept, relayTo, serveWebSockets } from '../platform/broker/websocket.ts';
import { Database } from '../platform/database.ts';
import { listen } from '../platform/listen.ts';
import { throttledWarner } from '../platform/log.ts';
import { within } from '../platform/timing.ts';
import type { DailyBackups } from '../transfer/daily-backups.ts';
import { readinessChecks } from './checks.ts';
import { addApi } from './routes.ts';
import type { Services } from './services.ts';

const API_CONNECTIONS = 6;
const BACKUP_FAILED = 'the daily backup has failed; the log says why';
/** How long requests under way may take once the backend is stopping. */
const GRACE_MS = 5000;
const SERVER_OPTIONS = {
  // An import answers when its rows are stored; this only bounds how long a body may take to arrive.
  requestTimeout: 30 * 60_000,
  // Longer than proxies keep an idle connection.
  keepAliveTimeout: 72_000,
};

/** Undefined if this process has no broker to lead WebSocket clients to. */
function wayToBroker({ settings: { webSocketRelay }, broker, plainClients, log }: Services): Accept | undefined {
  if (broker?.accept) return broker.accept.bind(broker);
  if (!webSocketRelay) return undefined;
  return relayTo(webSocketRelay, (login, { tls }) => plainClients.note('login', [login], !tls), throttledWarner(log));
}

async function closeGently(server: http.Server): Promise<void> {
  const idle = setInterval(() => server.closeIdleConnections(), 50);
  const timer = setTimeout(() => server.closeAllConnections(), GRACE_MS);
  // One that is stuck in its TLS handshake is not among those.
  await once(server.close(), 'close', { signal: AbortSignal.timeout(GRACE_MS + 100) }).catch(() => {});
  clearInterval(idle);
  clearTimeout(timer);
}

async function buildApi(services: Services, checkThread: URL, backups: DailyBackups | undefined): Promise<Api> {
  const { settings, roles, db, clock, metrics, log, onStop } = services;
  // Requests have connections of their own, so that slow ones leave the workers theirs.
  const apiDb = roles.has('api') ? new Database(db.address, API_CONNECTIONS) : db;
  const api = await createServer(settings, clock, guard({ ...services, db: apiDb }), log);
  confineCustomers(api, apiDb);
  api.addHook('onResponse', async (_, reply) => metrics.requests.inc({ status: reply.statusCode }));
  if (roles.has('api')) {
    const checker = new Checker(checkThread);
    onStop(() => Promise.all([within(GRACE_MS, 'the database', apiDb.close()), checker.close()]));
    metrics.showTraffic(() => readTraffic(apiDb));
    metrics.showAlarms(() => countOpen(apiDb));
    await addApi(api, { ...services, db: apiDb }, checker);
  }
  const warnings = async (): Promise<string[]> =>
    (await missingLoginWarnings(db)).concat(backups?.failed ? BACKUP_FAILED : []);
  healthRoutes(api, readinessChecks(services), warnings, metrics);
  await api.ready();
  return api;
}

/** One set of routes on each of the ports. Without the `api` role, those are only health and metrics. */
export async function startHttp(services: Services, checkThread: URL, backups?: DailyBackups): Promise<void> {
  const { roles, listeners, db, clock, onStop } = services;
  const api = await buildApi(services, checkThread, backups);
  const accept = wayToBroker(services);
  const stops: (() => unknown)[] = [() => api.close()];
  onStop(() => Promise.all(stops.map((stop) => stop())));
  for (const { host, port, tls, variable } of listeners.http) {
    const secured = tls ? services.tls?.certificates : undefined;
    const server =
      secured?.serve('http', (secure) => https.createServer({ ...secure, ...SERVER_OPTIONS }, api.routing)) ??
      http.createServer(SERVER_OPTIONS, api.routing);
    if (accept) stops.push(serveWebSockets(server, accept));
    await listen(server, host, port, variable);
    stops.push(() => closeGently(server));
  }
  if (roles.has('api')) onStop(keepListening(db, clock, 'api'));
}
