import { messageOf } from '../../src/base/errors.ts';
import { NAME, NAME_RULE } from '../../src/contract/names.ts';
import { type Capability, MAX_TEXT_LENGTH } from '../../src/contract/records.ts';
import type { Command, Device, Exchange, Fault, Params } from '../../src/protocols/driver.ts';
import { fault, isFault, isTimeout } from '../../src/protocols/faults.ts';
import { paramsSchema } from '../../src/protocols/options.ts';
import { Counters } from './counters.ts';
import type { Recorder } from './recorder.ts';
import { SensorNames } from './sensor-names.ts';
import { Settings } from './settings.ts';
import type { SilentDevices } from './silent-devices.ts';
import { NEVER, type Turns, URGENT } from './turns.ts';
import { type ExchangeObserver, LINK_CLOSED } from './wire.ts';

/** What a device needs of its link. */
export interface DeviceHost {
  devices: LinkDevice[];
  turns: Turns;
  backOff: SilentDevices;
  counters: Counters;
  frameTime: number | undefined;
  exchange<Result>(
    device: LinkDevice,
    exchange: Exchange<unknown, Result>,
    observer: ExchangeObserver,
  ): Promise<Result>;
}

export type Outcome = { attempts: number } & ({ result: unknown } | { fault: Fault; uncertain: boolean });

const DRIVER_ERROR_INTERVAL_MS = 1000;
/** Of the units that frames add to the description's, so that an announcement still fits a record. */
const MAX_LEARNT_UNITS = 1000;

type TaskKind = 'poll' | 'command' | 'setting' | 'greeting';

/** One device as its driver sees it. */
export class LinkDevice implements Device<unknown, unknown> {
  readonly name: string;
  readonly options: unknown;
  readonly counters = new Counters();
  readonly units = new Map<string, string>();
  readonly #commands = new Map<string, Command>();
  readonly #host: DeviceHost;
  readonly #recorder: Recorder;
  readonly #settings: Settings;
  readonly #sensorNames: SensorNames;
  #told: { state: string; memory: string };
  /** Polls in a row that got no answer. */
  #silences = 0;
  #answers = 0;
  #restUntil = 0;
  #driverErrorAt = Number.NEGATIVE_INFINITY;
  readonly #greetings: { dueAt: number }[] = [];
  /** Set once it has been announced. */
  #announced: { driver: string; link: string; stale: boolean } | undefined;
  #learntUnits = 0;
  #task: { kind: TaskKind; attempts: number } | undefined;

  constructor(name: string, options: unknown, host: DeviceHost, recorder: Recorder) {
    this.name = name;
    this.options = options;
    this.#host = host;
    this.#recorder = recorder;
    this.#sensorNames = new SensorNames(name, recorder);
    const memory = recorder.recall(name) ?? { desired: {}, needs: [] };
    this.#told = { state: '', memory: JSON.stringify(memory) };
    this.#settings = new Settings(memory, () => this.tellState());
  }

  unit(metric: string, unit: string): void {
    if (this.units.get(metric) === unit) return;
    if (this.#announced) {
      if (this.#learntUnits++ >= MAX_LEARNT_UNITS) return;
      this.#announced.stale = true;
    }
    this.units.set(metric, unit.slice(0, 64));
  }

  metricOf(metric: string, sensor: string): string {
    return this.#sensorNames.of(metric, sensor);
  }

  reading(metric: string, value: number | string | boolean, time?: number): void {
    if (this.#announced?.stale) this.announce(this.#announced.driver, this.#announced.link);
    if (typeof value === 'number' && !Number.isFinite(value)) {
      this.error(fault('NOT_A_NUMBER', `${metric} was not a finite number`, String(value)));
    } else {
      // One character over the backend's limit, so that it sets the value aside instead of storing half of it.
      const bounded = typeof value === 'string' ? value.slice(0, MAX_TEXT_LENGTH + 1) : Number(value);
      const now = this.#host.frameTime ?? this.#recorder.now();
      this.#recorder.append(
        time === undefined ? [now, this.name, metric, bounded] : [now, this.name, metric, bounded, time],
      );
    }
  }

  error(reported: Fault): void {
    this.#recorder.append({ type: 'error', time: this.#recorder.now(), device: this.name, ...plain(reported) });
  }

  count(counter: string, by = 1): void {
    this.counters.add(counter, by);
    this.#host.counters.add(counter, by);
  }

  command(name: string, command: Command): void {
    if (!NAME.test(name)) throw new Error(`the command name "${name}" ${NAME_RULE}`);
    if (this.#commands.has(name)) throw new Error(`${this.name} already has a command "${name}"`);
    this.#commands.set(name, command);
    if (!command.setting) return;
    this.#settings.declare(name, command.initial);
    this.#host.turns.repeat({
      dueAt: () => this.#settings.dueAt(name),
      run: async () => void (await this.#perform('setting', name, this.#settings.desired(name) ?? {}, () => {})),
    });
  }

  poll(every: number, task: () => Promise<void>): void {
    let dueAt = 0;
    let missed = false;
    /** Misses in a row while the device was heard otherwise. */
    let ownMisses = 0;
    let answeredAt = Number.NEGATIVE_INFINITY;
    const { turns, backOff } = this.#host;
    turns.repeat({
      dueAt: () => Math.max(dueAt, this.#restUntil),
      run: async () => {
        const startedAt = performance.now();
        const skipped = Math.floor((startedAt - Math.max(dueAt, this.#restUntil, turns.openedAt)) / every);
        if (skipped > 0 && !missed) this.count('pollsSkipped', skipped);
        // On the beat while that is possible, and without a burst to catch up when it was not.
        dueAt = startedAt - dueAt < every ? dueAt + every : startedAt + every;
        const outcome = await this.#run('poll', task, missed);
        const now = performance.now();
        missed = 'fault' in outcome && isTimeout(outcome.fault);
        ownMisses = missed && this.#silences === 0 ? ownMisses + 1 : 0;
        if (!missed) {
          answeredAt = now;
          return backOff.answered(this);
        }
        const misses = this.#silences || ownMisses;
        const restUntil =
          now + backOff.missed(this, { now, misses, took: now - startedAt, silentFor: now - answeredAt });
        // A device that says nothing at all rests as a whole; else only this poll does.
        if (this.#silences > 0) this.#restUntil = restUntil;
        else dueAt = Math.max(dueAt, restUntil);
      },
    });
  }

  onOpen(task: () => Promise<void>): void {
    const greeting = { dueAt: NEVER };
    this.#greetings.push(greeting);
    this.#host.turns.repeat({
      dueAt: () => greeting.dueAt,
      run: async () => {
        greeting.dueAt = NEVER;
        await this.#run('greeting', task);
      },
    });
  }

  exchange<Result>(exchange: Exchange<unknown, Result>): Promise<Result> {
    const task = this.#task;
    if (!task) return Promise.reject(new Error('exchange() works only inside a command or a poll of this device'));
    // A device that is already silent gets one try, so that it takes little from the others.
    const retries =
      task.kind === 'poll' && (this.#silences > 0 || this.#host.backOff.isOutage(performance.now()))
        ? 0
        : exchange.retries;
    return this.#host.exchange(
      this,
      { ...exchange, retries },
      {
        sent: (attempt) => {
          if (!exchange.auxiliary) task.attempts = Math.max(task.attempts, attempt);
          if (attempt > 1) this.count('retries');
        },
        timedOut: () => this.count('timeouts'),
      },
    );
  }

  applied(setting: string): Params | undefined {
    return this.#settings.applied(setting);
  }

  restoreSettings(): void {
    this.#settings.forget();
    for (const greeting of this.#greetings) greeting.dueAt = URGENT;
    this.#host.turns.wake();
  }

  needs(command: string, needed: boolean): void {
    this.#settings.needs(command, needed);
  }

  capabilities(): Capability[] {
    return [...this.#commands].map(([name, { description, params, setting, duration, instructions }]) => ({
      name,
      description,
      params: params ?? paramsSchema({}),
      setting: setting ?? false,
      duration,
      instructions,
    }));
  }

  /** Tells the backend its units and commands. */
  announce(driver: string, link: string): void {
    this.#announced = { driver, link, stale: false };
    const described = { driver, link, units: Object.fromEntries(this.units), commands: this.capabilities() };
    this.#recorder.append({ type: 'device', time: this.#recorder.now(), device: this.name, ...described });
  }

  /** Runs a command. The caller holds the turn on the wire. */
  async execute(name: string, params: Params, acknowledge: () => void): Promise<Outcome> {
    const takeBack = this.#commands.get(name)?.setting ? this.#settings.desire(name, params) : undefined;
    const outcome = await this.#perform('command', name, params, acknowledge);
    if ('fault' in outcome && !outcome.uncertain) takeBack?.();
    return outcome;
  }

  heard(): void {
    if (this.#host.devices[0] !== this) this.counters.add('framesOk');
    this.answered();
  }

  /** A good frame came from this device. After a silence that may mean a power cycle. */
  answered(): void {
    this.#answers++;
    if (this.#silences === 0) return;
    this.#silences = 0;
    this.#restUntil = 0;
    this.restoreSettings();
  }

  /** Records an exception from the driver's own code, at most once a second. */
  driverFailed(thrown: unknown): Fault {
    const failure = fault('DRIVER_ERROR', messageOf(thrown).slice(0, 1024));
    this.count('driverErrors');
    if (performance.now() - this.#driverErrorAt > DRIVER_ERROR_INTERVAL_MS) {
      this.#driverErrorAt = performance.now();
      this.error(failure);
    }
    return failure;
  }

  /** Records and saves the device's settings if they have changed, or where it is asked to. Each saving waits for the disk. */
  tellState({ record = false, save = false } = {}): void {
    const [state, memory] = [this.#settings.state(), this.#settings.memory()];
    const told = { state: JSON.stringify(state), memory: JSON.stringify(memory) };
    if (save || told.memory !== this.#told.memory) this.#recorder.remember(this.name, memory);
    if (record || told.state !== this.#told.state) {
      this.#recorder.append({ type: 'state', time: this.#recorder.now(), device: this.name, ...state });
    }
    this.#told = told;
  }

  async #perform(kind: 'command' | 'setting', name: string, params: Params, acknowledge: () => void): Promise<Outcome> {
    const command = this.#commands.get(name) as Command;
    const outcome = await this.#run(kind, () => command.run(params, acknowledge));
    if (command.setting) {
      if ('fault' in outcome)
        this.#settings.failed(name, outcome.fault, outcome.uncertain || outcome.fault.code === 'NAK');
      else this.#settings.succeeded(name, params);
    }
    return outcome;
  }

  async #run(kind: TaskKind, work: () => Promise<unknown>, missedBefore = false): Promise<Outcome> {
    const answers = this.#answers;
    const task = { kind, attempts: 0 };
    this.#task = task;
    try {
      const result = await work();
      return { result, attempts: task.attempts };
    } catch (thrown) {
      const { attempts } = task;
      if (!isFault(thrown)) return { fault: this.driverFailed(thrown), uncertain: attempts > 0, attempts };
      const silent = isTimeout(thrown);
      // A silence is logged when it begins; the timeouts counter has every one.
      if (thrown !== LINK_CLOSED && (!silent || kind === 'command' || (this.#silences === 0 && !missedBefore)))
        this.error(thrown);
      if (silent && (kind === 'poll' || kind === 'setting') && this.#answers === answers) this.#silences++;
      return {
        fault: plain(thrown),
        uncertain: (silent || thrown === LINK_CLOSED || thrown.uncertain === true) && attempts > 0,
        attempts,
      };
    } finally {
      this.#task = undefined;
    }
  }
}

/** A fault cut to the contract's limits, without whatever else a driver hung on it. */
function plain({ code, name, description, value }: Fault): Fault {
  return {
    code: Number.isSafeInteger(code) ? code : String(code).slice(0, 128) || 'ERROR',
    name: String(name).slice(0, 128) || 'ERROR',
    description: String(description).slice(0, 1024),
    ...(value === undefined ? {} : { value: Number.isFinite(value) ? value : String(value).slice(0, 1024) }),
  };
}
