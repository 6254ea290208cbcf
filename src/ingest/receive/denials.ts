import type { Logins } from '../../access/logins/logins.ts';
import { messageOf } from '../../base/errors.ts';
import { MAX_TEXT_LENGTH } from '../../contract/records.ts';
import { liesUnder, topicPrefix } from '../../contract/topics.ts';
import { Batcher } from '../../platform/batcher.ts';
import type { Denial } from '../../platform/broker/broker.ts';
import type { Clock } from '../../platform/clock.ts';
import { BRIEF_MS, type Database } from '../../platform/database.ts';
import type { Metrics } from '../../platform/metrics.ts';
import { within } from '../../platform/timing.ts';
import { MAX_TOPIC_LENGTH } from '../message.ts';
import { type TopicCount, writeTopicCounts } from '../store/topic-counts.ts';
import { MESSAGE_OVERHEAD } from './fair-share.ts';

const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const LINGER_MS = 250;

interface DenialParts {
  db: Database;
  clock: Clock;
  logins: Logins;
  metrics: Metrics;
  warn(message: string): void;
}

type Received = Omit<Denial, 'payload'> & { time: number; raw: string };

/** Counts what firmware has asked for outside its prefix. Nothing waits for that, so it does without the queue. */
export class Denials {
  readonly #parts: DenialParts;
  readonly #writer = new Batcher<Received>({
    run: (received) =>
      within(BRIEF_MS, 'the database', this.#write(received)).catch((error) =>
        this.#parts.warn(`cannot count denied topics: ${messageOf(error)}`),
      ),
    maxWeight: 1024 * 1024,
    lingerMs: () => LINGER_MS,
    concurrency: 1,
  });

  constructor(parts: DenialParts) {
    this.#parts = parts;
  }

  receive({ login, action, topic: whole, payload }: Denial): void {
    if (this.#writer.load >= MAX_WAITING_BYTES) return;
    const [topic, raw] = [whole.slice(0, MAX_TOPIC_LENGTH), payload?.toString('utf8', 0, MAX_TEXT_LENGTH) ?? ''];
    void this.#writer.add(
      { login, action, topic, raw, time: this.#parts.clock.now() },
      topic.length + raw.length + MESSAGE_OVERHEAD,
    );
  }

  drain(): Promise<void> {
    return this.#writer.drain();
  }

  async #write(received: Received[]): Promise<void> {
    const { db, logins, metrics, warn } = this.#parts;
    const named = await logins.named([...new Set(received.map(({ login }) => login))]);
    const firmware = new Map(named.filter(({ format }) => format !== 'wireloom').map((login) => [login.name, login]));
    const counts = received.flatMap(({ login: name, action, ...denial }): TopicCount[] => {
      const login = firmware.get(name);
      const prefix = login && topicPrefix(login.kind, name, login.format);
      if (!prefix || liesUnder(prefix, denial.topic)) return [];
      metrics.denied.inc({ action });
      warn(`denied a topic to ${name}, whose prefix is ${prefix}: it may not ${action} to ${denial.topic}`);
      const reason = `it may not ${action} outside its prefix, ${prefix}`;
      return [{ ...denial, kind: 'denied', [login.kind]: name, reason }];
    });
    await writeTopicCounts(db, counts);
  }
}
