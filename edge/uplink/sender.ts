import { type AckMessage, WIRE_VERSION } from '../../src/contract/messages.ts';
import type { Spool } from '../spool/spool.ts';

/** What may await the backend's acknowledgement, per lane. */
export const WINDOW = { messages: 32, records: 16_000 };
const SHORTEST_WAIT_MS = 2000;
const LONGEST_WAIT_MS = 16_000;

interface InFlight {
  stream: string;
  first: number;
  last: number;
  sentAt: number;
}

/** A stretch of the spool that is sent in order. */
interface Lane {
  afterId: number;
  lastId: number;
  inFlight: InFlight[];
}

function hasRoom({ inFlight }: Lane): boolean {
  return (
    inFlight.length < WINDOW.messages &&
    inFlight.reduce((records, { first, last }) => records + last - first + 1, 0) < WINDOW.records
  );
}

/**
 * Sends the spool inside a bounded window. What was there when sending (re)started is the backlog;
 * it has a lane of its own, so that live records never wait behind it.
 */
export class Sender {
  readonly #spool: Spool;
  readonly #publish: (payload: string) => void;
  #lanes: Lane[] = [];
  #wait = SHORTEST_WAIT_MS;
  #timer: NodeJS.Timeout | undefined;

  constructor(spool: Spool, publish: (payload: string) => void) {
    this.#spool = spool;
    this.#publish = publish;
    spool.on('committed', () => this.#fill());
    spool.on('replaced', () => queueMicrotask(() => this.#lanes.length > 0 && this.#rewind()));
  }

  get running(): boolean {
    return this.#timer !== undefined;
  }

  start(): void {
    this.stop();
    this.#wait = SHORTEST_WAIT_MS;
    this.#timer = setInterval(() => this.#resendOverdue(), 250);
    this.#rewind();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#lanes = [];
  }

  acknowledge({ stream, ranges }: AckMessage): void {
    this.#spool.release(stream, ranges);
    for (const lane of this.#lanes) {
      lane.inFlight = lane.inFlight.filter((sent) => {
        if (sent.stream !== stream || !ranges.some(([first, last]) => first <= sent.first && sent.last <= last)) {
          return true;
        }
        const patience = Math.max(SHORTEST_WAIT_MS, 4 * (performance.now() - sent.sentAt), this.#wait * 0.9);
        this.#wait = Math.min(LONGEST_WAIT_MS, patience);
        return false;
      });
    }
    this.#fill();
  }

  #resendOverdue(): void {
    const deadline = performance.now() - this.#wait;
    if (!this.#lanes.some((lane) => lane.inFlight.some((sent) => sent.sentAt < deadline))) return;
    this.#wait = Math.min(LONGEST_WAIT_MS, this.#wait * 2);
    this.#rewind();
  }

  /** Starts again from the oldest record that is not acknowledged. */
  #rewind(): void {
    this.#lanes = [];
    this.#spool.commit();
    const lastId = this.#spool.lastId();
    this.#lanes = [
      { afterId: lastId, lastId: Number.MAX_SAFE_INTEGER, inFlight: [] },
      { afterId: 0, lastId, inFlight: [] },
    ];
    this.#fill();
  }

  #fill(): void {
    for (const lane of this.#lanes) {
      while (hasRoom(lane)) {
        const batch = this.#spool.read(lane.afterId, lane.lastId);
        if (!batch) break;
        const { stream, seq, count, clockOffset, records } = batch;
        lane.afterId = batch.id;
        lane.inFlight.push({ stream, first: seq, last: seq + count - 1, sentAt: performance.now() });
        const head = JSON.stringify({ v: WIRE_VERSION, stream, seq, clockOffset });
        this.#publish(`${head.slice(0, -1)},"records":[${records}]}`);
      }
    }
  }
}
