import { setTimeout as sleep } from 'node:timers/promises';
import { type Decoded, Decoder } from '../../src/protocols/decoder.ts';
import type { Answer, Exchange, Fault, Timing } from '../../src/protocols/driver.ts';
import { fault } from '../../src/protocols/faults.ts';
import type { Framing } from '../../src/protocols/framing.ts';
import { EchoFilter } from './echo-filter.ts';
import { QuietTimer } from './quiet-timer.ts';

export const LINK_CLOSED = fault('LINK_CLOSED', 'the port closed before the device had answered');

interface WireOptions {
  framing: Framing<unknown>;
  timing: Timing;
  byteMs: number;
  /** The adapter hands back what was sent. */
  echo: boolean;
  write(bytes: Uint8Array): void;
  ready(): Promise<void> | undefined;
  /** `offer` lets the exchange under way see a message, and says whether it took it. */
  onDecoded(decoded: Decoded<unknown>, offer: (message: unknown) => boolean): void;
  onError(error: unknown): void;
  /** Request after request has met with not a byte. */
  onDeaf(): void;
}

/** Told what an exchange did on the wire. */
export interface ExchangeObserver {
  sent(attempt: number): void;
  timedOut(): void;
}

type Outcome<Result> =
  Exclude<Answer<Result>, undefined | { more: true }> | { silent: true } | { cut: true } | { thrown: unknown };

/** So many requests in a row, over at least so long. */
const DEAF = { requests: 3, ms: 3000 };
const MAX_CUTS = 2;
/** A USB adapter hands bytes over in bursts, 16 ms apart. */
const LATENCY_MS = 20;

/** One open connection: frames coming in, and one exchange at a time with its gap, timeout and retries. */
export class Wire {
  readonly #options: WireOptions;
  readonly #decoder: Decoder<unknown>;
  readonly #frameTimer = new QuietTimer();
  readonly #closed = new AbortController();
  #waiting: { offer(message: unknown): boolean; end(outcome: Outcome<never>): void } | undefined;
  #busyUntil = 0;
  #sentAt = 0;
  #heardAt = 0;
  #bytesHeard = 0;
  #openedAt = Number.POSITIVE_INFINITY;
  /** A device was in the middle of a frame, for all that is known, when the serial port opened. */
  #joinedLate = false;
  /** Since the last byte came. */
  #unheard = { requests: 0, since: 0 };
  readonly #echo: EchoFilter;

  constructor(options: WireOptions) {
    this.#options = options;
    this.#decoder = new Decoder(options.framing);
    this.#echo = new EchoFilter(options.timing.timeout);
  }

  get isOpen(): boolean {
    return !this.#closed.signal.aborted;
  }

  opened(): void {
    this.#openedAt = performance.now();
  }

  receive(chunk: Uint8Array): void {
    if (this.#closed.signal.aborted) return;
    this.#heardAt = performance.now();
    this.#busyUntil = this.#heardAt;
    const { byteMs } = this.#options;
    if (this.#bytesHeard === 0 && this.#sentAt === 0 && byteMs > 0)
      this.#joinedLate = this.#heardAt - this.#openedAt < LATENCY_MS + 2 * byteMs;
    const bytes = this.#echo.strip(chunk);
    this.#bytesHeard += bytes.length;
    if (bytes.length > 0) this.#unheard.requests = 0;
    this.#deliver(() => this.#decoder.push(bytes));
    if (!this.#decoder.buffered) this.#frameTimer.stop();
    else
      this.#frameTimer.start(this.#options.framing.silence ?? this.#options.timing.frameTimeout, () =>
        this.#deliver(() => this.#decoder.flush()),
      );
  }

  write(bytes: Uint8Array): void {
    if (this.#closed.signal.aborted) return;
    this.#sentAt = performance.now();
    this.#busyUntil = this.#sentAt + bytes.length * this.#options.byteMs;
    if (this.#options.echo) this.#echo.expect(bytes, this.#busyUntil);
    this.#options.write(bytes);
  }

  async sleep(ms: number): Promise<void> {
    await sleep(ms, undefined, { signal: this.#closed.signal }).catch(() => Promise.reject(LINK_CLOSED));
  }

  async exchange<Result>(exchange: Exchange<unknown, Result>, observer: ExchangeObserver): Promise<Result> {
    const unanswered: number[] = [];
    try {
      return await this.#attempt(exchange, observer, unanswered);
    } finally {
      if (exchange.anonymous && unanswered.length > 0) await this.#awaitLateAnswers(unanswered).catch(() => {});
      const { requests, since } = this.#unheard;
      if (requests >= DEAF.requests && performance.now() - since >= DEAF.ms) this.#options.onDeaf();
    }
  }

  /** If an answer came, it may have been the first attempt's; the last one's then follows as much later as it was sent. */
  async #awaitLateAnswers([firstSentAt = 0]: number[]): Promise<void> {
    const { timeout } = this.#options.timing;
    if (this.#heardAt > this.#sentAt) await this.sleep(this.#sentAt - firstSentAt);
    await this.sleep(timeout);
    await this.#awaitQuiet(timeout);
  }

  /** Notes in `unanswered` when each attempt that met silence was sent. */
  async #attempt<Result>(
    exchange: Exchange<unknown, Result>,
    observer: ExchangeObserver,
    unanswered: number[],
  ): Promise<Result> {
    const { timing } = this.#options;
    let silences = 0;
    let refusals = 0;
    let cuts = 0;
    for (let attempt = 1; ; attempt++) {
      if (exchange.send) {
        await this.#awaitQuiet(timing.gap);
        await this.ready();
      }
      if (this.#closed.signal.aborted) throw LINK_CLOSED;
      if (this.#waiting) throw new Error('an exchange was started before the previous one had ended');
      if (exchange.send) {
        observer.sent(attempt);
        this.write(exchange.send);
      }
      if (!exchange.answer) return undefined as Result;

      const outcome = await this.#awaitAnswer(exchange);
      if ('silent' in outcome) unanswered.push(this.#sentAt);
      if ('done' in outcome) return outcome.done;
      if ('fail' in outcome) throw outcome.fail;
      if ('thrown' in outcome) throw outcome.thrown;
      if ('cut' in outcome) {
        if (exchange.retries === 0 || ++cuts > MAX_CUTS) throw LINK_CLOSED;
        continue;
      }
      if ('again' in outcome) {
        if (++refusals > timing.retries) throw outcome.again;
        continue;
      }
      observer.timedOut();
      if (exchange.send && this.#unheard.requests++ === 0) this.#unheard.since = this.#sentAt;
      if (!exchange.send || ++silences > (exchange.retries ?? timing.retries)) throw timeout(attempt);
    }
  }

  /** Resolves when the connection takes requests, or has closed. */
  async ready(): Promise<void> {
    const ready = this.#options.ready();
    const { signal } = this.#closed;
    if (!ready || signal.aborted) return;
    let done = (): void => {};
    await new Promise<void>((resolve) => {
      done = resolve;
      signal.addEventListener('abort', done);
      void ready.then(done);
    });
    signal.removeEventListener('abort', done);
  }

  /** What is unfinished will stay so: a frame coming in, and the wait for an answer. */
  cut(outcome: Outcome<never> = { cut: true }): void {
    this.#frameTimer.stop();
    this.#deliver(() => this.#decoder.flush());
    this.#waiting?.end(outcome);
  }

  close(): void {
    this.cut({ fail: LINK_CLOSED });
    this.#closed.abort();
  }

  #deliver(decode: () => Decoded<unknown>[]): void {
    try {
      for (const found of decode()) {
        const { offset, bytes } = found;
        const isTail = offset === 0 && this.#joinedLate && this.#options.framing.unmarked;
        const decoded = isTail ? { ok: false as const, offset, bytes, reason: 'incomplete' } : found;
        this.#options.onDecoded(decoded, (message) => this.#waiting?.offer(message) ?? false);
      }
    } catch (error) {
      this.#options.onError(error);
    }
  }

  /** A line that never falls quiet gets its turn all the same, after one timeout. */
  async #awaitQuiet(gap: number): Promise<void> {
    const { timeout } = this.#options.timing;
    const latest = Math.max(this.#busyUntil, performance.now()) + gap + timeout;
    for (;;) {
      const wait = Math.min(this.#busyUntil + gap, latest) - performance.now();
      if (wait <= 0) return;
      await this.sleep(Math.ceil(wait));
    }
  }

  #awaitAnswer<Result>(exchange: Exchange<unknown, Result>): Promise<Outcome<Result>> {
    const timeout = exchange.timeout ?? this.#options.timing.timeout;
    const { byteMs, framing } = this.#options;
    const timer = new QuietTimer();
    return new Promise((resolve) => {
      const end = (outcome: Outcome<Result>): void => {
        timer.stop();
        this.#waiting = undefined;
        resolve(outcome);
      };
      // The answer's own time on the line does not count: that of the bytes expected, or of a frame that is coming in.
      const wait = (ms: number, onSilence?: { done: Result }, granted = 0, heardBefore = this.#bytesHeard): void =>
        timer.start(ms, () => {
          const heard = Math.min(this.#bytesHeard - heardBefore, framing.maxLength);
          if (byteMs === 0 || heard <= granted || !this.#decoder.buffered) end({ ...onSilence, silent: true });
          else wait((heard - granted) * byteMs + LATENCY_MS, onSilence, heard, heardBefore);
        });

      const { answerBytes = 0 } = exchange;
      wait(
        timeout + answerBytes * byteMs + Math.max(0, this.#busyUntil - performance.now()),
        exchange.onSilence,
        answerBytes,
      );
      this.#waiting = {
        end,
        offer: (message) => {
          try {
            const answer = exchange.answer?.(message);
            if (!answer) return false;
            if ('more' in answer) wait(answer.timeout ?? timeout, answer.onSilence);
            else end(answer);
          } catch (thrown) {
            end({ thrown });
          }
          return true;
        },
      };
    });
  }
}

function timeout(attempts: number): Fault {
  return fault('TIMEOUT', `the device did not answer${attempts > 1 ? ` in ${attempts} attempts` : ''}`);
}
