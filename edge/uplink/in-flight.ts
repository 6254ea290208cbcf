import { backOffMs } from '../../src/base/back-off.ts';
import { type Ack, PATIENCE_MS } from '../../src/contract/wire2/acks.ts';
import type { Composed } from './compose.ts';
import type { Line } from './line.ts';

/** What may await the backend's acknowledgement, per priority. */
export const WINDOW = { messages: 32, records: 16_000 };
/** The same while the backend says nothing: sending more would only cost. */
const MESSAGES_WHILE_UNHEARD = 2;
const SHORTEST_WAIT_MS = 2000;
const LONGEST_WAIT_MS = 16_000;
const CONFIRM_AFTER_MS = 1000;

export type Priority = 'live' | 'backlog';

interface Flight extends Omit<Composed, 'payload'> {
  priority: Priority;
  sentAt: number;
  /** Where it ends on the line. */
  offset: number;
  /** When it was first known to be at the broker. */
  arrivedAt?: number;
}

const patienceOf = ({ patient }: Flight): number => (patient ? PATIENCE_MS : 0);

/** The messages that await their acknowledgement, and when each counts as lost. */
export class InFlight {
  /** Set from a loss until the next acknowledgement. */
  unheard = false;
  readonly #longestWait: number;
  #flights: Flight[] = [];
  #wait = SHORTEST_WAIT_MS;

  constructor(retryMs: number) {
    this.#longestWait = Math.max(LONGEST_WAIT_MS, retryMs);
  }

  has(priority: Priority): boolean {
    return this.#flights.some((flight) => flight.priority === priority);
  }

  /** Whether less than that share of a priority's window is in use. */
  hasRoom(priority: Priority, share = 1): boolean {
    const own = this.#flights.filter((flight) => flight.priority === priority);
    const records = own.reduce((total, { numbers: [first, last] }) => total + last - first + 1, 0);
    const messages = this.unheard ? MESSAGES_WHILE_UNHEARD : WINDOW.messages;
    return own.length < share * messages && records < share * WINDOW.records;
  }

  add(flight: Flight): void {
    this.#flights.push(flight);
  }

  /** Takes out the messages that it names. */
  acknowledge({ stream, ranges }: Ack, now: number): Flight[] {
    const landed = this.remove(
      (flight) =>
        flight.stream === stream &&
        ranges.some(([first, last]) => first <= flight.numbers[0] && flight.numbers[1] <= last),
    );
    for (const flight of landed) {
      const took = now - flight.sentAt - patienceOf(flight);
      this.#wait = Math.min(this.#longestWait, Math.max(SHORTEST_WAIT_MS, 4 * took, this.#wait * 0.9));
    }
    this.unheard = false;
    return landed;
  }

  /**
   * A message is lost only if it has reached the broker, the backend has had its time since, and a ping sent after
   * that has come back with no acknowledgement ahead of it. `ask` says that such a ping is needed.
   */
  takeLost(line: Line, now: number): { lost: Flight[]; ask: boolean } {
    let ask = false;
    const lost = this.remove((flight) => {
      if (flight.offset <= line.arrived) flight.arrivedAt ??= now;
      const due = patienceOf(flight) + (flight.arrivedAt ?? flight.sentAt);
      if (flight.arrivedAt === undefined) ask ||= now > due + line.roundTripMs + CONFIRM_AFTER_MS;
      else if (line.provenAt >= due + this.#wait) return true;
      else ask ||= now >= due + this.#wait;
      return false;
    });
    if (lost.length > 0)
      [this.unheard, this.#wait] = [true, backOffMs({ firstMs: this.#wait, longestMs: this.#longestWait }, 2)];
    return { lost, ask };
  }

  /** The backend is back, so what it has missed need not wait out the longest pause. */
  resetWait(): void {
    this.#wait = SHORTEST_WAIT_MS;
  }

  remove(chosen: (flight: Flight) => boolean): Flight[] {
    const removed = new Set(this.#flights.filter(chosen));
    if (removed.size > 0) this.#flights = this.#flights.filter((flight) => !removed.has(flight));
    return [...removed];
  }
}
