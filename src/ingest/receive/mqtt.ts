import type { Logins } from '../../access/logins/logins.ts';
import type { PlainClients } from '../../access/plain-clients.ts';
import { parseFirmwareTopic, parseUpTopic } from '../../contract/topics.ts';
import { isBinary, weightOf } from '../../contract/wire2/head.ts';
import type { GatewayRequests } from '../../devices/gateway-requests.ts';
import { keepListening } from '../../devices/listening.ts';
import type { Broker, Consumer, Denial, MessageHandler } from '../../platform/broker/broker.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Database } from '../../platform/database.ts';
import type { Metrics } from '../../platform/metrics.ts';
import type { JobQueue } from '../../platform/queues.ts';
import type { Vault } from '../../platform/vault.ts';
import { keptTopic, type Message, spanOf } from '../message.ts';
import { QueuedJobs } from '../recovery/queued-jobs.ts';
import { StatusHandler } from '../status/status-handler.ts';
import { Denials } from './denials.ts';
import { FairShare, type Priority } from './fair-share.ts';
import type { StoreJob } from './job.ts';
import { JobWriter } from './job-writer.ts';

interface IngestOptions {
  db: Database;
  clock: Clock;
  vault: Vault;
  broker: Broker;
  logins: Logins;
  plainClients: PlainClients;
  requests: GatewayRequests;
  queues: Record<Priority, JobQueue<StoreJob>>;
  warn(message: string): void;
  metrics: Metrics;
}

type Sender = { kind: string; id: string; channel: Message['channel'] };

/** Takes messages off the broker. A gateway's status is answered at once; all data goes into jobs, undecoded. */
class Receiver implements Consumer {
  readonly #options: IngestOptions;
  readonly #statuses: StatusHandler;
  readonly #denials: Denials;
  readonly #queued: QueuedJobs;
  readonly #shares = new FairShare();
  readonly writers: Record<Priority, JobWriter>;
  #nextOrd = 0;

  constructor(options: IngestOptions, statuses: StatusHandler) {
    const { db, queues, warn } = options;
    this.#options = options;
    this.#statuses = statuses;
    this.#denials = new Denials(options);
    this.#queued = new QueuedJobs(db);
    this.writers = {
      ordinary: new JobWriter(queues.ordinary, this.#queued, 100_000, warn),
      bulk: new JobWriter(queues.bulk, this.#queued, 2000, warn),
    };
  }

  readonly handle: MessageHandler = (topic, payload) => {
    const own = parseUpTopic(topic);
    const firmware = own ? undefined : parseFirmwareTopic(topic);
    const channel = (own ?? firmware)?.channel;
    if (channel) this.#options.metrics.messages.inc({ channel });
    if (!own) return firmware && this.#queueDirect(firmware, payload, keptTopic(topic));
    if (own.kind === 'device') return this.#queueDirect(own, payload);
    if (own.channel === 'records') this.#queueRecords(own.id, payload);
    else this.#statuses.receive(own.channel, own.id, payload);
    return undefined;
  };

  readonly onTakeover = (login: string): void => this.#statuses.noteTakeover(login);
  readonly onDenial = (denial: Denial): void => this.#denials.receive(denial);
  readonly onConnections = (logins: string[], plain: boolean): void =>
    this.#options.plainClients.note('login', logins, plain);

  async drain(): Promise<void> {
    await Promise.all([...Object.values(this.writers), this.#statuses, this.#denials].map((part) => part.drain()));
    await this.#queued.drain();
  }

  /** A gateway sends again what is not acknowledged, so its message may be shed. */
  #queueRecords(sender: string, payload: Buffer): void {
    const { clock, metrics } = this.#options;
    if (payload.length === 0 || isBinary(payload)) this.#statuses.receiveSignOfLife(sender);
    if (payload.length === 0) return;
    const writer = this.writers[this.#shares.priorityOf(sender, weightOf(payload))];
    if (writer.busy) metrics.shed.inc({ kind: 'gateway' });
    else writer.add({ channel: 'records', sender, receivedAt: clock.now(), ord: 0 }, payload).catch(() => {});
  }

  /** A sender without a spool gets its PUBACK only once its message is queued. */
  #queueDirect({ kind, id: sender, channel }: Sender, payload: Buffer, topic?: string): Promise<void> {
    const { clock, metrics, warn } = this.#options;
    const writer = this.writers[this.#shares.priorityOf(sender, payload.length + (topic?.length ?? 0))];
    const ord = this.#nextOrd;
    this.#nextOrd += spanOf(payload.length);
    if (!writer.full) return writer.add({ channel, sender, topic, receivedAt: clock.now(), ord }, payload);
    metrics.shed.inc({ kind });
    warn(`ingest is full, and lets messages of ${sender} go unacknowledged`);
    return Promise.reject(new Error('ingest is full'));
  }
}

/** The result stops it, after what it holds is queued. */
export async function startIngest(options: IngestOptions): Promise<() => Promise<void>> {
  const { db, clock, broker } = options;
  const statuses = await StatusHandler.open(options);
  const receiver = new Receiver(options, statuses);
  const { ordinary, bulk } = receiver.writers;
  const stopConsuming = await broker
    .consume(receiver)
    .catch((error) => receiver.drain().then(() => Promise.reject(error)));
  statuses.startRequesting();
  const stopListening = keepListening(db, clock, 'ingest', () => broker.connected && ordinary.reachesQueue);
  return async () => {
    void stopListening();
    for (const writer of [ordinary, bulk]) writer.stopRetrying();
    await stopConsuming();
    await receiver.drain();
  };
}
