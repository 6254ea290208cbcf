import type { Logger } from 'pino';
import { Keys } from '../access/keys.ts';
import { Logins } from '../access/logins/logins.ts';
import { forgetPlainClients, PlainClients } from '../access/plain-clients.ts';
import type { DeliveryJob } from '../alarms/notify/notifier.ts';
import { countOutbox } from '../alarms/outbox/outbox.ts';
import { messageOf } from '../base/errors.ts';
import type { DispatchJob } from '../commands/dispatcher.ts';
import { GatewayRequests } from '../devices/gateway-requests.ts';
import type { Priority } from '../ingest/receive/fair-share.ts';
import type { StoreJob } from '../ingest/receive/job.ts';
import { Heartbeat } from '../ingest/recovery/rollbacks.ts';
import { Store } from '../ingest/store/store.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { DynamicSecurity } from '../platform/broker/dynamic-security.ts';
import { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import { EventBus } from '../platform/events.ts';
import type { Listener, Protocol } from '../platform/listeners.ts';
import { throttledWarner } from '../platform/log.ts';
import { Metrics } from '../platform/metrics.ts';
import { openDatabase } from '../platform/open-database.ts';
import { type JobQueue, Queues, UNTIL_DONE } from '../platform/queues.ts';
import type { Settings } from '../platform/settings.ts';
import { within } from '../platform/timing.ts';
import { noteHost } from '../platform/tls/authority.ts';
import { Vault } from '../platform/vault.ts';
import { encryptStoredSecrets } from '../transfer/stored-secrets.ts';
import { openBroker } from './open-broker.ts';
import { openTls, type Tls } from './open-tls.ts';
import type { BackendRole } from './roles.ts';
import { syncClock } from './sync-clock.ts';

/** What a process is started with. */
export interface Launch {
  settings: Settings;
  roles: Set<BackendRole>;
  listeners: Record<Protocol, Listener[]>;
  log: Logger;
  /** What is given last is stopped first. */
  onStop(stop: () => Promise<unknown>): void;
}

/** What its roles share. */
export interface Services extends Launch {
  db: Database;
  clock: Clock;
  vault: Vault;
  tls: Tls | undefined;
  bus: EventBus;
  queues: Queues;
  storeQueues: Record<Priority, JobQueue<StoreJob>>;
  commandQueue: JobQueue<DispatchJob>;
  deliveryQueue: JobQueue<DeliveryJob>;
  /** Of both queues of messages. */
  queueDepth(): Promise<number>;
  metrics: Metrics;
  keys: Keys;
  logins: Logins;
  plainClients: PlainClients;
  broker: Broker | undefined;
  requests: GatewayRequests;
  store: Store;
  warn(message: string): void;
  complain(error: unknown): void;
}

/** Sweeps of the database find what these jobs leave undone. */
const FEW_ATTEMPTS = 3;

type QueueServices = Pick<Services, 'queues' | 'storeQueues' | 'commandQueue' | 'deliveryQueue' | 'queueDepth'>;

async function openQueues({ settings, onStop }: Launch, db: Database, warn: Services['warn']): Promise<QueueServices> {
  const queues = await Queues.open(settings, db.address, warn);
  onStop(() => queues.close());
  const ordinary = await queues.queue<StoreJob>('store', UNTIL_DONE);
  const bulk = await queues.queue<StoreJob>('bulk', UNTIL_DONE);
  return {
    queues,
    storeQueues: { ordinary, bulk },
    commandQueue: await queues.queue('commands', FEW_ATTEMPTS),
    deliveryQueue: await queues.queue('notifications', FEW_ATTEMPTS),
    queueDepth: async () => (await ordinary.depth()) + (await bulk.depth()),
  };
}

function followStore({ store, metrics, commandQueue, warn, complain }: Services): void {
  store.on('stored', ({ readings, errors, setAside, refused, freed }) => {
    metrics.readings.inc(readings.reduce((total, count) => total + count, 0));
    metrics.errors.inc(errors);
    metrics.setAside.inc(setAside);
    for (const { topic, device, gateway, reason } of refused)
      warn(`set aside from ${topic ?? device ?? gateway}: ${reason}`);
    for (const device of new Set(freed)) commandQueue.add({ device }).catch(complain);
  });
}

export async function openServices(launch: Launch): Promise<Services> {
  const { settings, roles, listeners, log, onStop } = launch;
  const warn = throttledWarner(log);
  const complain = (error: unknown): void => warn(messageOf(error));

  const { db, close } = await openDatabase(settings, 'own', log);
  onStop(close);
  const clock = new Clock();
  onStop(await syncClock(db, clock, log));
  const vault = new Vault(settings);
  await encryptStoredSecrets(db, vault);
  const rollback = await new Heartbeat(db, clock).beat();
  if (rollback) warn(rollback);

  const needsTls = settings.brokerCertFile || [...listeners.http, ...listeners.mqtt].some(({ tls }) => tls);
  const tls = needsTls ? await openTls({ settings, db, clock, vault }, log, warn) : undefined;
  onStop(async () => tls?.stop());
  const plainClients = new PlainClients(db, settings.plain);
  if (roles.has('api')) await Promise.all([noteHost(db, settings.host), settings.plain || forgetPlainClients(db)]);

  const bus = new EventBus(db.address, log);
  onStop(() => bus.close());
  await bus.start();
  const queued = await openQueues(launch, db, warn);
  const metrics = new Metrics(clock, {
    store: queued.queueDepth,
    commands: queued.commandQueue.depth,
    notifications: queued.deliveryQueue.depth,
    alarms: () => within(2000, 'the database', countOutbox(db)),
  });

  const keys = new Keys(db, settings.adminKey);
  bus.on('events', (events) => events.some(({ type }) => type === 'access') && keys.forget());
  const security = new DynamicSecurity(settings.mqttUrl, settings.mqttLogins);
  onStop(() => security.close());
  const logins = new Logins(db, vault, security);
  const opened = {
    ...launch,
    ...queued,
    db,
    clock,
    vault,
    tls,
    bus,
    metrics,
    keys,
    logins,
    plainClients,
    warn,
    complain,
  };
  const needsBroker = settings.mqttUrl || roles.has('ingest');
  const broker = needsBroker ? await openBroker({ ...opened, certificates: tls?.certificates }) : undefined;
  onStop(async () => broker?.close());

  const services = {
    ...opened,
    broker,
    requests: new GatewayRequests(db, bus, broker),
    store: new Store(db, clock, warn),
  };
  onStop(() => services.store.close());
  followStore(services);
  return services;
}
