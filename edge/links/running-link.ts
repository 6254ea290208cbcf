import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { backOffMs } from '../../src/base/back-off.ts';
import { messageOf } from '../../src/base/errors.ts';
import type { LinkState } from '../../src/contract/messages.ts';
import type { Connection, Transport } from '../transports/transport.ts';
import { AttachedDriver, type LinkDescription } from './attached-driver.ts';
import { CounterReporter } from './counter-reporter.ts';
import type { Recorder } from './recorder.ts';
import { ReportFilter } from './report-filter.ts';
import { Wire } from './wire.ts';

export interface LinkConfig extends LinkDescription {
  transport: Transport;
  echo: boolean;
  /** Tells whether a link has changed. */
  fingerprint: string;
}

const REOPEN = { firstMs: 250, longestMs: 2000 };
/** A module's task may be waiting for something else than the port, and never end. */
const GIVE_UP_MS = 1000;
const DEAF = 'the connection is open, but nothing answers';

/** Keeps one link open until it is stopped. */
export class RunningLink {
  readonly attached: AttachedDriver;
  readonly config: LinkConfig;
  readonly #recorder: Recorder;
  readonly #filter: ReportFilter;
  readonly #counters: CounterReporter[];
  readonly #log: Logger;
  readonly #stopped = new AbortController();
  #loop: Promise<void> | undefined;
  #onChange = (): void => {};
  #problem: string | null = null;
  #everOpen = false;
  #retired = false;
  #giveUpTask = (): void => {};
  /** The last connection ended because nothing answered. That is logged once, however often it repeats. */
  #deaf = false;

  constructor(config: LinkConfig, recorder: Recorder, log: Logger) {
    const filter = new ReportFilter(config.devices, recorder, (name) =>
      this.attached.devices.find((device) => device.name === name)?.count('heldBack'),
    );
    this.#filter = filter;
    // A module's own timers outlive its link, and must not report beside those of the link that follows.
    const append: Recorder['append'] = (record) => void (this.#retired || filter.append(record));
    const remember: Recorder['remember'] = (...memory) => void (this.#retired || recorder.remember(...memory));
    this.attached = new AttachedDriver(config, { ...recorder, append, remember });
    this.#counters = [
      new CounterReporter({ of: 'link', name: config.name }, this.attached.counters, recorder.append),
      ...this.attached.devices.map(
        ({ name, counters }) => new CounterReporter({ of: 'device', name }, counters, recorder.append),
      ),
    ];
    this.config = config;
    this.#recorder = recorder;
    this.#log = log;
  }

  start(onChange: () => void): void {
    this.#onChange = onChange;
    this.announce();
    this.#loop = this.#keepOpen();
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    const givingUp = setInterval(() => this.#giveUpTask(), GIVE_UP_MS);
    await this.#loop;
    clearInterval(givingUp);
    this.#retired = true;
    this.#filter.release(Number.POSITIVE_INFINITY);
  }

  /** With `save`, the spool is given their settings again too. */
  announce({ save = false } = {}): void {
    const { name: link, driverName: driver } = this.config;
    for (const device of this.attached.devices) {
      device.announce(driver, link);
      device.tellState({ record: true, save });
    }
  }

  state(): LinkState {
    const { name, driverName, transport } = this.config;
    const state = this.attached.wire ? 'open' : 'closed';
    return { name, driver: driverName, address: transport.address, state, error: this.#problem };
  }

  /** Records what has gathered: readings that waited for their interval, and counters that have just begun to rise or are `countingMs` old. */
  tick(clockOffset: number, countingMs: number): void {
    const now = this.#recorder.now();
    this.#filter.release(now);
    for (const reporter of this.#counters) reporter.tick(now, clockOffset, countingMs);
  }

  async #keepOpen(): Promise<void> {
    const { signal } = this.#stopped;
    let failures = 1;
    while (!signal.aborted) {
      const startedAt = performance.now();
      const problem = messageOf(await this.#serveConnection().catch((error) => error)).slice(0, 1024);
      if (signal.aborted) return;
      if (problem !== this.#problem) {
        if (!(this.#deaf && problem === DEAF)) this.#log.warn(`link ${this.config.name}: ${problem} (trying again)`);
        this.#problem = problem;
        this.#onChange();
      }
      this.#deaf = problem === DEAF;
      const lasted = performance.now() - startedAt > REOPEN.longestMs;
      failures = lasted ? 1 : failures + 1;
      await sleep(backOffMs(REOPEN, failures), undefined, { signal }).catch(() => {});
    }
  }

  /** Opens the link and resolves, with the cause, once it has closed again. */
  async #serveConnection(): Promise<unknown> {
    const { driver, options, timing, transport, echo } = this.config;
    const { signal } = this.#stopped;
    const { attached } = this;
    let connection: Connection | undefined;
    let lost: (cause: unknown) => void = () => {};
    const closed = new Promise((resolve) => {
      lost = resolve;
    });
    const wire = new Wire({
      framing: driver.framing(options),
      timing,
      echo,
      byteMs: transport.byteMs,
      write: (bytes) => {
        attached.sent(bytes);
        connection?.write(bytes);
      },
      ready: () => connection?.ready?.(),
      onDecoded: (decoded, offer) => {
        this.#deaf = false;
        attached.received(decoded, offer);
      },
      onDeaf: () => transport.mayHang && lost(DEAF),
      // The decoder's state is unknown after its framing threw; a new connection gets a new one.
      onError: (thrown) => lost(`the driver failed: ${attached.devices[0].driverFailed(thrown).description}`),
    });

    connection = await transport.open(
      { data: (bytes) => wire.receive(bytes), lost, replaced: () => wire.cut() },
      signal,
    );
    signal.addEventListener('abort', lost);
    if (signal.aborted) lost(undefined);
    this.#opened(wire);
    const cause = await closed;
    signal.removeEventListener('abort', lost);

    const ended = attached.turns.close();
    wire.close();
    attached.wire = undefined;
    await connection.close();
    await new Promise<void>((resolve) => {
      this.#giveUpTask = resolve;
      void ended.then(resolve);
    });
    for (const device of attached.devices) device.restoreSettings();
    return cause;
  }

  #opened(wire: Wire): void {
    const { attached } = this;
    if (!this.#deaf) this.#log.info(`link ${this.config.name}: ${this.config.transport.address} is open`);
    if (this.#everOpen) {
      for (const { counters } of [attached, ...attached.devices]) counters.add('reopenings');
    }
    this.#everOpen = true;
    this.#problem = null;
    wire.opened();
    attached.wire = wire;
    for (const device of attached.devices) device.restoreSettings();
    // Commands wait in their queue, where they can expire, until the other side has settled.
    void wire.ready().then(() => wire.isOpen && attached.turns.open());
    this.#onChange();
  }
}
