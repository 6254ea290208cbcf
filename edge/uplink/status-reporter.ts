import { backOffMs } from '../../src/base/back-off.ts';
import { HOUR_MS } from '../../src/base/duration.ts';
import { type LinkState, STATUS_INTERVAL_MS, type StatusMessage, WIRE_VERSION } from '../../src/contract/messages.ts';
import type { ConfigReport } from '../../src/contract/remote-config.ts';
import type { RunClock } from '../clock.ts';
import type { Intervals } from '../intervals.ts';
import type { Spool } from '../spool/spool.ts';
import { TokenBucket } from '../token-bucket.ts';
import type { Connection } from './connection.ts';

export interface StatusSources {
  version: string;
  spool: Spool;
  clock: RunClock;
  intervals: Intervals;
  links(): LinkState[];
  config(): ConfigReport | undefined;
}

/** What a status has only in answer to an ask. */
interface Extras {
  yaml?: true;
  kept?: true;
  passwordDigest?: string;
}

const ANSWERS = ['kept', 'password'];
const FIRST_REPEAT_MS = 1000;
/** Links that have not changed are told again so often. */
const LINKS_AGAIN_MS = HOUR_MS;
const SKEW_CHANGE_MS = 1000;
/** Some forty times what a status takes. */
const TRAFFIC_CHANGE_BYTES = 16 * 1024;
/** A spool that has been empty for so long is not merely between two readings. */
const EMPTY_AFTER_MS = 1500;

/** What the latest status said. */
interface Sent {
  at: number;
  offset: number;
  echo: number;
  /** All that a brief status leaves out. */
  links: string;
  skew: number | undefined;
  behind: boolean;
  empty: boolean;
  bytes: number;
}

export const offlineStatus = ({ stream }: Spool): StatusMessage => ({ v: WIRE_VERSION, online: false, stream });

/** Tells the backend how things stand, which also asks it for the time. Each status goes again until it is answered. */
export class StatusReporter {
  readonly #sources: StatusSources;
  readonly #connection: Connection;
  readonly #changes: TokenBucket;
  #sent: Sent | undefined;
  #wanted = false;
  #extras: Extras = {};
  #connections = 0;
  /** How many have been sent since the last answer. */
  #unanswered = 0;
  #linksSentAt = 0;
  #filledAt = 0;

  constructor(sources: StatusSources, connection: Connection) {
    this.#sources = sources;
    this.#connection = connection;
    this.#changes = new TokenBucket(10, sources.intervals.changes);
    sources.spool.on('committed', () => {
      this.#filledAt = performance.now();
    });
  }

  /** For a new connection. */
  reset(): void {
    [this.#sent, this.#unanswered] = [undefined, 0];
    this.#connections++;
  }

  /** The next check sends a whole status. */
  request(extras: Extras = {}): void {
    this.#wanted = true;
    Object.assign(this.#extras, extras);
  }

  /** Says whether the backend had left earlier ones unanswered. */
  answered(echo: number): boolean {
    if (this.#sent?.echo !== echo) return false;
    this.#connection.line.reach(this.#sent.offset, performance.now());
    const repeats = this.#unanswered - 1;
    if (this.#sources.clock.synced) this.#unanswered = 0;
    return repeats > 0;
  }

  /** `behind` says that records are waiting which should have left. */
  check(now: number, behind: boolean): void {
    const [sent, connection] = [this.#sent, this.#connection];
    if (sent && sent.offset > connection.line.arrived) {
      if (this.#isOverdue(sent, now)) connection.ensurePing();
    } else if (!sent || this.#isDue(sent, now) || (this.#hasChanged(sent, now, behind) && this.#changes.take()))
      this.#send(now, behind);
    else if (now - connection.spokeAt >= this.#sources.intervals.pace.quiet) connection.publish('records', '');
  }

  /** Its last word has the final figures. */
  sendOffline(): void {
    const { spool } = this.#sources;
    const status: StatusMessage = { ...offlineStatus(spool), spool: spool.state(), traffic: this.#connection.traffic };
    this.#connection.publish('status', JSON.stringify(status));
  }

  #isOverdue({ at }: Sent, now: number): boolean {
    const { clock, intervals } = this.#sources;
    // Until it has the time it can send nothing, so it asks more often.
    const longestMs = clock.synced ? Math.max(intervals.retry, STATUS_INTERVAL_MS) : intervals.retry;
    const pause = backOffMs({ firstMs: FIRST_REPEAT_MS, longestMs }, this.#unanswered);
    return this.#unanswered > 0 && now - at >= pause + this.#connection.line.roundTripMs;
  }

  #isDue(sent: Sent, now: number): boolean {
    return (
      this.#wanted ||
      (this.#unanswered > 0 ? this.#isOverdue(sent, now) : now - sent.at >= this.#sources.intervals.status)
    );
  }

  #hasChanged(sent: Sent, now: number, behind: boolean): boolean {
    const { clock, spool } = this.#sources;
    const skewMoved = sent.skew === undefined ? clock.synced : Math.abs((clock.skew ?? 0) - sent.skew) > SKEW_CHANGE_MS;
    if (skewMoved || this.#linksText() !== sent.links) return true;
    if (sent.behind && !behind) return true;
    if (!sent.empty && now - this.#filledAt > EMPTY_AFTER_MS && spool.state().records === 0) return true;
    return now - sent.at >= STATUS_INTERVAL_MS && this.#bytes - sent.bytes > TRAFFIC_CHANGE_BYTES;
  }

  get #bytes(): number {
    return this.#connection.traffic.sent + this.#connection.traffic.received;
  }

  #config(withYaml = false): ConfigReport | undefined {
    const config = this.#sources.config();
    return config && { ...config, connection: this.#connections, yaml: withYaml ? config.yaml : undefined };
  }

  #linksText(): string {
    return JSON.stringify([this.#sources.links(), this.#config(), this.#sources.spool.stream]);
  }

  #send(now: number, behind: boolean): void {
    const { spool, clock, version, intervals } = this.#sources;
    const [links, state, echo, skew] = [this.#sources.links(), spool.state(), clock.now(), clock.skew];
    const linksText = this.#linksText();
    const known = this.#unanswered === 0 && linksText === this.#sent?.links;
    const brief = known && !this.#wanted && now - this.#linksSentAt < LINKS_AGAIN_MS;
    const status: StatusMessage = {
      v: WIRE_VERSION,
      online: true,
      stream: spool.stream,
      time: Date.now(),
      clockSkewMs: skew,
      spool: behind ? { ...state, behind } : state,
      echo,
      pace: intervals.pace,
      traffic: this.#connection.traffic,
      ...(!brief && {
        version,
        links,
        config: this.#config(this.#extras.yaml),
        answers: ANSWERS,
        keptId: spool.keptId,
      }),
      kept: this.#extras.kept && spool.keptRecords(),
      passwordDigest: this.#extras.passwordDigest,
    };
    const offset = this.#connection.publish('status', JSON.stringify(status));
    const empty = state.records === 0;
    this.#sent = { at: now, offset, echo, links: linksText, skew, behind, empty, bytes: this.#bytes };
    if (!brief) this.#linksSentAt = now;
    [this.#wanted, this.#extras] = [false, {}];
    this.#unanswered++;
  }
}
