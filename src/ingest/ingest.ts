import { parseUpTopic } from '../contract/topics.ts';
import type { Broker } from '../platform/broker/broker.ts';
import type { Database } from '../platform/database.ts';
import type { Metrics } from '../platform/metrics.ts';
import type { JobQueue } from '../platform/queues.ts';
import { FairShare, type Pace } from './fair-share.ts';
import { Intake } from './intake.ts';
import type { StoreJob } from './job.ts';
import { spanOf } from './message.ts';
import { StatusDesk } from './status-desk.ts';

interface IngestOptions {
  db: Database;
  broker: Broker;
  queues: Record<Pace, JobQueue<StoreJob>>;
  warn(message: string): void;
  metrics: Metrics;
}

/** Takes messages off the broker: data goes into jobs unread. The result stops it, after what it holds is queued. */
export async function startIngest({ db, broker, queues, warn, metrics }: IngestOptions): Promise<() => Promise<void>> {
  const desk = await StatusDesk.open(db, broker, warn);
  const shares = new FairShare();
  const intakes = { ordinary: new Intake(queues.ordinary, 100_000, warn), bulk: new Intake(queues.bulk, 2000, warn) };
  let nextOrd = 0;

  const handle = (name: string, payload: Buffer): Promise<void> | undefined => {
    const source = parseUpTopic(name);
    if (!source) return undefined;
    const { kind, id } = source;
    metrics.messages.inc({ channel: source.channel });
    if (source.kind === 'gateway' && source.channel !== 'records') return void desk.hear(source.channel, id, payload);
    const intake = intakes[shares.paceOf(id, payload.length)];
    if (source.kind === 'gateway') {
      if (intake.busy) metrics.shed.inc({ kind });
      else intake.add('records', id, payload, 0).catch(() => {});
      return undefined;
    }
    const ord = nextOrd;
    nextOrd += spanOf(payload.length);
    if (!intake.full) return intake.add(source.channel, id, payload, ord);
    metrics.shed.inc({ kind });
    warn(`ingest is full, and lets messages of ${id} go unacknowledged`);
    return Promise.reject(new Error('ingest is full'));
  };

  const drain = (): Promise<unknown> => Promise.all([intakes.ordinary.drain(), intakes.bulk.drain(), desk.drain()]);
  const stopConsuming = await broker
    .consume(handle, (name) => desk.hearTakeover(name))
    .catch((error) => drain().then(() => Promise.reject(error)));
  return async () => {
    for (const intake of Object.values(intakes)) intake.stopRetrying();
    await stopConsuming();
    await drain();
  };
}
