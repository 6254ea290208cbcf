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
  /** `offer` lets the exchange under way see a message, and says whether it took it. */
  onDecoded(decoded: Decoded<unknown>, offer: (message: unknown) => boolean): void;
  onError(error: unknown): void;
}

/** Told what an exchange did on the wire. */
export interface ExchangeObserver {
  sent(attempt: number): void;
  timedOut(): void;
}

type Outcome<Result> = Exclude<Answer<Result>, undefined | { more: true }> | { silent: true } | { thrown: unknown };

/** One open connection: frames coming in, and one exchange at a time with its gap, timeout and retries. */
export class Wire {
  readonly #options: WireOptions;
  readonly #decoder: Decoder<unknown>;
  readonly #frameTimer = new QuietTimer();
  readonly #closed = new AbortController();
  #waiting: { offer(message: unknown): boolean; abort(): void } | undefined;
  #busyUntil = 0;
  #sentAt = 0;
  #heardAt = 0;
  readonly #echo: EchoFilter;

  constructor(options: WireOptions) {
    this.#options = options;
    this.#decoder = new Decoder(options.framing);
    this.#echo = new EchoFilter(options.timing.timeout);
  }

  receive(chunk: Uint8Array): void {
    if (this.#closed.signal.aborted) return;
    this.#heardAt = performance.now();
    this.#busyUntil = this.#heardAt;
    this.#deliver(() => this.#decoder.push(this.#echo.strip(chunk)));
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
    for (let attempt = 1; ; attempt++) {
      if (exchange.send) await this.#awaitQuiet(timing.gap);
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
      if ('again' in outcome) {
        if (++refusals > timing.retries) throw outcome.again;
        continue;
      }
      observer.timedOut();
      if (!exchange.send || ++silences > (exchange.retries ?? timing.retries)) throw timeout(attempt);
    }
  }

  close(): void {
    this.#frameTimer.stop();
    this.#deliver(() => this.#decoder.flush());
    this.#closed.abort();
    this.#waiting?.abort();
  }

  #deliver(decode: () => Decoded<unknown>[]): void {
    try {
      for (const decoded of decode()) {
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
    const timer = new QuietTimer();
    return new Promise((resolve) => {
      const end = (outcome: Outcome<Result>): void => {
        timer.stop();
        this.#waiting = undefined;
        resolve(outcome);
      };
      const wait = (ms: number, onSilence?: { done: Result }): void =>
        timer.start(ms, () => end({ ...onSilence, silent: true }));

      wait(timeout + Math.max(0, this.#busyUntil - performance.now()), exchange.onSilence);
      this.#waiting = {
        abort: () => end({ fail: LINK_CLOSED }),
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
