import { EventEmitter } from 'node:events';
import type { KeptStream, Range } from '../../src/contract/messages.ts';
import { type Ack, PATIENCE_MS } from '../../src/contract/wire2/acks.ts';
import { Deadline } from '../deadline.ts';
import type { Intervals } from '../intervals.ts';
import type { CommittedRow, Spool } from '../spool/spool.ts';
import { URGENCY } from '../spool/urgency.ts';
import { type Composed, compose } from './compose.ts';
import type { Connection } from './connection.ts';
import { InFlight, type Priority } from './in-flight.ts';
import { Outbox } from './outbox.ts';

/** Of the line's window, so that live records find room while a backlog fills it. */
const LIVE_SHARE = 1.5;
/** Live records become a backlog when their messages have left some behind for so long. A stall alone does not do that. */
const DEMOTE_AFTER_MS = 2000;

/** Sends the spool's records until they are acknowledged. It emits `due` when some may leave, and `lost` when some go again. */
export class Sender extends EventEmitter<{ due: []; lost: [] }> {
  /** False while nothing may be sent. */
  started = false;
  readonly #connection: Connection;
  readonly #intervals: Intervals;
  readonly #outbox: Outbox;
  readonly #flights: InFlight;
  readonly #gathered = new Deadline(() => this.flush());
  #liveSentAt = Number.NEGATIVE_INFINITY;
  #overflowingSince: number | undefined;
  #hurrying = false;

  constructor(spool: Spool, connection: Connection, intervals: Intervals) {
    super();
    this.#connection = connection;
    this.#intervals = intervals;
    this.#outbox = new Outbox(spool);
    this.#flights = new InFlight(intervals.retry);
    spool.on('committed', (rows) => this.#committed(rows));
  }

  /** Before it starts, whatever is in the spool will be a backlog. */
  get behind(): boolean {
    if (!this.started) return this.#outbox.anyUnsent;
    return this.#outbox.next('backlog') !== undefined || this.#flights.has('backlog') || this.#flights.unheard;
  }

  start(): void {
    this.started = true;
    this.#flights.unheard = false;
    this.#flights.resetWait();
    this.#outbox.restart();
  }

  stop(): void {
    this.started = false;
    this.#overflowingSince = undefined;
    this.#gathered.cancel();
    for (const { places } of this.#flights.remove(() => true)) this.#outbox.putBack(places);
  }

  /** The backend answers again after a silence. */
  resume(): void {
    this.#flights.resetWait();
  }

  /** Lets go what has gathered. */
  flush(): void {
    this.#gathered.cancel();
    this.#outbox.endGathering();
    this.emit('due');
  }

  /** For a stop, which cannot wait for acknowledgements that take their time: it asks for those again. */
  hurry(): void {
    this.#hurrying = true;
    for (const { places } of this.#flights.remove(({ patient }) => patient)) this.#outbox.putBack(places);
    this.flush();
  }

  acknowledge(ack: Ack): void {
    const now = performance.now();
    for (const { places, offset } of this.#flights.acknowledge(ack, now)) {
      this.#connection.line.reach(offset, now);
      this.#outbox.acknowledge(places);
    }
  }

  /** Says whether the spool has any of these. */
  resend(missing: KeptStream[]): boolean {
    return this.#outbox.reopen(missing);
  }

  /** Makes what is lost unsent again. */
  check(now: number): void {
    const { lost, ask } = this.#flights.takeLost(this.#connection.line, now);
    for (const { places } of lost) this.#outbox.putBack(places);
    if (lost.length > 0) this.emit('lost');
    if (ask) this.#connection.ensurePing();
  }

  /** Says whether to call it again. */
  sendLive(): boolean {
    const [now, inOrder, overtaking] = [performance.now(), this.#outbox.next('live'), this.#outbox.nextOvertaking()];
    const places = inOrder ?? overtaking;
    if (!inOrder) this.#overflowingSince = undefined;
    if (!places) return false;
    if (!this.#hasRoom('live', now)) {
      if (now - (this.#overflowingSince ?? now) < DEMOTE_AFTER_MS) return false;
      this.#overflowingSince = undefined;
      this.#outbox.demote();
      return false;
    }
    // In a steady trickle, one acknowledgement does for many messages.
    const patient = !this.#hurrying && now - this.#liveSentAt < PATIENCE_MS / 2 && this.#flights.hasRoom('live', 0.25);
    let message = this.#compose(places, patient, now);
    if (message && overtaking && !(message.places[0] <= overtaking[0] && overtaking[0] <= message.places[1]))
      message = this.#compose(overtaking, false, now);
    if (message) this.#send(message, 'live', now);
    if (this.#outbox.next('live')) this.#overflowingSince ??= now;
    return message !== undefined;
  }

  /** Says whether to call it again. */
  sendBacklog(): boolean {
    const [now, places] = [performance.now(), this.#outbox.next('backlog')];
    if (!places || !this.#hasRoom('backlog', now)) return false;
    const message = this.#compose(places, false, now);
    if (message) this.#send(message, 'backlog', now);
    return message !== undefined;
  }

  #committed(rows: CommittedRow[]): void {
    this.#outbox.grow(rows.filter(({ urgency }) => urgency === URGENCY.overtaking).map(({ id }) => id));
    if (!this.started || rows.length === 0) return;
    const urgency = Math.max(...rows.map((row) => row.urgency));
    const wait = [this.#intervals.counters, this.#intervals.readings][urgency];
    if (wait && !this.#hurrying) this.#gathered.within(wait);
    else this.flush();
  }

  #hasRoom(priority: Priority, now: number): boolean {
    if (!this.#flights.hasRoom(priority)) return false;
    return this.#connection.hasRoom(now, priority === 'live' ? LIVE_SHARE : 1);
  }

  #compose(places: Range, patient: boolean, now: number): Composed | null | undefined {
    const draft = this.#outbox.read(places);
    const bytes = this.#connection.line.messageBytes(now);
    return draft && compose({ ...draft, patient: patient && !this.#flights.unheard }, bytes);
  }

  #send({ payload, ...message }: Composed, priority: Priority, now: number): void {
    this.#outbox.take(message.places);
    this.#flights.add({ ...message, priority, sentAt: now, offset: this.#connection.publish('records', payload) });
    if (priority === 'live') this.#liveSentAt = now;
    else this.#connection.probe();
  }
}
