import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Keys } from '../access/keys.ts';
import type { Logins } from '../access/logins/logins.ts';
import { messageOf } from '../base/errors.ts';
import { startIngest } from '../ingest/receive/mqtt.ts';
import type { Database } from '../platform/database.ts';
import type { Settings } from '../platform/settings.ts';
import { within } from '../platform/timing.ts';
import { DailyBackups } from '../transfer/daily-backups.ts';
import { describePorts, listenersFor, type PortsInWords, reservePorts } from './ports.ts';
import { checkRoles } from './roles.ts';
import { openServices, type Services } from './services.ts';
import { startWorkers } from './start-workers.ts';

export interface Backend extends PortsInWords {
  db: Database;
  keys: Keys;
  logins: Logins;
  /** Takes up a renewed certificate now, and not within seconds. */
  reload(): Promise<void>;
  stop(): Promise<void>;
}

const DRAIN_MS = 5000;
const STOP_LIMIT_MS = 15_000;

/**
 * Starts the given roles. They stop in the reverse order, so that each part is drained before the one behind it goes.
 * `checkThread` is the script that checks remote versions.
 */
export async function startBackend(
  given: Settings,
  roleNames: readonly string[],
  checkThread: URL,
  log: Logger,
): Promise<Backend> {
  const stops: (() => Promise<unknown>)[] = [];
  const stop = async (): Promise<void> => {
    for (const next of stops.splice(0).reverse()) {
      await within(STOP_LIMIT_MS, 'a part', next()).catch((error) => log.warn(`while stopping: ${messageOf(error)}`));
    }
  };
  const roles = checkRoles(roleNames, given);
  const settings = await reservePorts(given, roles);
  const listeners = listenersFor(settings, roles);
  try {
    const services = await openServices({ settings, roles, listeners, log, onStop: (next) => stops.push(next) });
    await startRoles(services, checkThread);
    const { db, keys, logins, tls } = services;
    const reload = async (): Promise<void> => {
      log.info('SIGHUP: looking for a new certificate, and going on');
      await tls?.refresh();
    };
    return { db, keys, logins, reload, stop, ...describePorts(settings, listeners) };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function startRoles(services: Services, checkThread: URL): Promise<void> {
  const { settings, roles, listeners, db, clock, broker, metrics, onStop } = services;
  if (broker && roles.has('worker')) await startWorkers(services, broker);
  if (broker && roles.has('ingest')) {
    if (roles.has('worker')) onStop(() => drain(services.queueDepth));
    onStop(await startIngest({ ...services, broker, queues: services.storeQueues }));
  }
  const backups = settings.keepBackups > 0 ? new DailyBackups(db, clock, settings) : undefined;
  if (backups) {
    onStop(backups.start(services.warn));
    metrics.showBackup(() => backups.ageMs);
  }
  if (listeners.http.length > 0) await (await import('./http.ts')).startHttp(services, checkThread, backups);
}

/** What is left after the limit stays in the queue for the next start. */
async function drain(depth: () => Promise<number>): Promise<void> {
  const deadline = performance.now() + DRAIN_MS;
  while (performance.now() < deadline && (await depth()) > 0) await sleep(25);
}
