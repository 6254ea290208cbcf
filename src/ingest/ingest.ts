import type { Logins } from '../access/logins.ts';
import type { PlainClients } from '../access/plain-clients.ts';
import { keepListening } from '../alarms/listening.ts';
import { parseFirmwareTopic, parseUpTopic } from '../contract/topics.ts';
import { isPacked, weightOf } from '../contract/wire2/head.ts';
import type { Asks } from '../devices/asks.ts';
import type { Broker, Consumer, Denial, MessageHandler } from '../platform/broker/broker.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { Metrics } from '../platform/metrics.ts';
import type { JobQueue } from '../platform/queues.ts';
import type { Vault } from '../platform/vault.ts';
import { Denials } from './denials.ts';
import { FairShare, type Pace } from './fair-share.ts';
import { Intake } from './intake.ts';
import type { StoreJob } from './job.ts';
import { keptTopic, type Message, spanOf } from './message.ts';
import { QueuedJobs } from './queued-jobs.ts';
import { StatusDesk } from './status-desk.ts';

interface IngestOptions {
  db: Database;
  clock: Clock;
  vault: Vault;
  broker: Broker;
  logins: Logins;
  plainClients: PlainClients;
  asks: Asks;
  queues: Record<Pace, JobQueue<StoreJob>>;
  warn(message: string): void;
  metrics: Metrics;
}

type Sender = { kind: string; id: string; channel: Message['channel'] };

/** Takes messages off the broker. A gateway's status is answered at once; all data goes into jobs, undecoded. */
class Receiver implements Consumer {
  readonly #options: IngestOptions;
  readonly #statuses: StatusDesk;
  readonly #denials: Denials;
  readonly #queued: QueuedJobs;
  readonly #shares = new FairShare();
  readonly intakes: Record<Pace, Intake>;
  #nextOrd = 0;

  constructor(options: IngestOptions, statuses: StatusDesk) {
    const { db, queues, warn } = options;
    this.#options = options;
    this.#statuses = statuses;
    this.#denials = new Denials(options);
    this.#queued = new QueuedJobs(db);
    this.intakes = {
      ordinary: new Intake(queues.ordinary, this.#queued, 100_000, warn),
      bulk: new Intake(queues.bulk, this.#queued, 2000, warn),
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
    else this.#statuses.hear(own.channel, own.id, payload);
    return undefined;
  };

  readonly onTakeover = (login: string): void => this.#statuses.hearTakeover(login);
  readonly onDenial = (denial: Denial): void => this.#denials.hear(denial);
  readonly onConnections = (logins: string[], plain: boolean): void =>
    this.#options.plainClients.note('login', logins, plain);

  async drain(): Promise<void> {
    await Promise.all([...Object.values(this.intakes), this.#statuses, this.#denials].map((part) => part.drain()));
    await this.#queued.drain();
  }

  /** A gateway sends again what is not acknowledged, so its message may be shed. */
  #queueRecords(sender: string, payload: Buffer): void {
    const { clock, metrics } = this.#options;
    if (payload.length === 0 || isPacked(payload)) this.#statuses.hearSignOfLife(sender);
    if (payload.length === 0) return;
    const intake = this.intakes[this.#shares.paceOf(sender, weightOf(payload))];
    if (intake.busy) metrics.shed.inc({ kind: 'gateway' });
    else intake.add({ channel: 'records', sender, receivedAt: clock.now(), ord: 0 }, payload).catch(() => {});
  }

  /** A sender without a spool gets its PUBACK only once its message is queued. */
  #queueDirect({ kind, id: sender, channel }: Sender, payload: Buffer, topic?: string): Promise<void> {
    const { clock, metrics, warn } = this.#options;
    const intake = this.intakes[this.#shares.paceOf(sender, payload.length + (topic?.length ?? 0))];
    const ord = this.#nextOrd;
    this.#nextOrd += spanOf(payload.length);
    if (!intake.full) return intake.add({ channel, sender, topic, receivedAt: clock.now(), ord }, payload);
    metrics.shed.inc({ kind });
    warn(`ingest is full, and lets messages of ${sender} go unacknowledged`);
    return Promise.reject(new Error('ingest is full'));
  }
}

/** The result stops it, after what it holds is queued. */
export async function startIngest(options: IngestOptions): Promise<() => Promise<void>> {
  const { db, clock, broker } = options;
  const statuses = await StatusDesk.open(options);
  const receiver = new Receiver(options, statuses);
  const { ordinary, bulk } = receiver.intakes;
  const stopConsuming = await broker
    .consume(receiver)
    .catch((error) => receiver.drain().then(() => Promise.reject(error)));
  statuses.startAsking();
  const stopListening = keepListening(db, clock, 'ingest', () => broker.connected && ordinary.reachesQueue);
  return async () => {
    void stopListening();
    for (const intake of [ordinary, bulk]) intake.stopRetrying();
    await stopConsuming();
    await receiver.drain();
  };
}
