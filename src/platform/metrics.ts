import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { Traffic } from '../contract/messages.ts';
import type { Clock } from './clock.ts';
import { within } from './timing.ts';

const COLLECT_LIMIT_MS = 2000;

/** A scrape collects its metrics at the same time, and these then share one query. Undefined while the database is away. */
function oncePerScrape<Result>(read: () => Promise<Result>): () => Promise<Result | undefined> {
  let reading: Promise<Result | undefined> | undefined;
  return async () => {
    reading ??= within(COLLECT_LIMIT_MS, 'the database', read()).catch(() => undefined);
    const result = await reading;
    reading = undefined;
    return result;
  };
}

/** What one process counts. The names are public: see docs/guides/monitoring.md. */
export class Metrics {
  readonly registry = new Registry();
  readonly #registers = [this.registry];
  readonly messages = this.#counter('messages_received', 'MQTT messages taken off the broker', 'channel');
  readonly shed = this.#counter('messages_shed', 'Messages left unacknowledged because ingest was full', 'kind');
  readonly readings = this.#counter('readings_stored', 'Readings committed');
  readonly errors = this.#counter('device_errors', 'Error events committed');
  readonly setAside = this.#counter('set_aside', 'Values and messages that could not be stored');
  readonly denied = this.#counter('denied', 'Topics outside its prefix that firmware asked for', 'action');
  readonly requests = this.#counter('http_requests', 'HTTP answers', 'status');
  readonly alarms = this.#counter('alarms_raised', 'Alarms raised, past ones too', 'severity');
  readonly notifications = this.#counter('notification_attempts', 'Attempts to deliver a message', 'outcome');
  readonly commitLag = new Histogram({
    name: 'wireloom_commit_lag_seconds',
    help: 'From the arrival of the oldest message of a job to its commit',
    buckets: [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60],
    registers: this.#registers,
  });

  constructor(clock: Clock, depths: Record<string, () => Promise<number>>) {
    collectDefaultMetrics({ register: this.registry });
    new Gauge({
      name: 'wireloom_clock_doubts',
      help: 'Reasons to doubt the clock; /readyz names them',
      registers: this.#registers,
      collect() {
        this.set(clock.doubts().length);
      },
    });
    new Gauge({
      name: 'wireloom_queue_depth',
      help: 'Jobs that wait or run; absent while the queue is away',
      labelNames: ['queue'],
      registers: this.#registers,
      async collect() {
        this.reset();
        await Promise.allSettled(
          Object.entries(depths).map(async ([queue, depth]) => this.set({ queue }, await depth())),
        );
      },
    });
  }

  /** The gateways count these themselves, so every process that shows them shows the same. */
  showTraffic(read: () => Promise<({ gateway: string } & Traffic)[]>): void {
    const shared = oncePerScrape(read);
    for (const way of ['sent', 'received'] as const) {
      new Counter({
        name: `wireloom_gateway_${way}_bytes_total`,
        help: `MQTT bytes that a gateway has ${way}, as of its latest status; absent while the database is away`,
        labelNames: ['gateway'],
        registers: this.#registers,
        async collect() {
          const gateways = (await shared()) ?? [];
          this.reset();
          for (const traffic of gateways) this.inc({ gateway: traffic.gateway }, traffic[way]);
        },
      });
    }
  }

  /** These are counted in the database, so every process that shows them shows the same. */
  showAlarms(read: () => Promise<Record<'active' | 'pending', Record<string, number>>>): void {
    const shared = oncePerScrape(read);
    const gauges = [
      ['active', 'alarms_active', 'severity', 'Alarms that have not ended'],
      ['pending', 'notifications_pending', 'target', 'Notifications that wait to be delivered'],
    ] as const;
    for (const [key, name, label, help] of gauges) {
      new Gauge({
        name: `wireloom_${name}`,
        help: `${help}; absent while the database is away`,
        labelNames: [label],
        registers: this.#registers,
        async collect() {
          const counts = await shared();
          this.reset();
          for (const [value, count] of Object.entries(counts?.[key] ?? {})) this.set({ [label]: value }, count);
        },
      });
    }
  }

  /** `ageMs` is undefined while there is no backup. */
  showBackup(ageMs: () => number | undefined): void {
    new Gauge({
      name: 'wireloom_backup_age_seconds',
      help: 'Since the latest daily backup was finished; infinite while there is none',
      registers: this.#registers,
      collect() {
        this.set(Math.max(0, Math.floor((ageMs() ?? Infinity) / 1000)));
      },
    });
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `wireloom_${name}_total`, help, labelNames, registers: this.#registers });
  }
}
