import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Framing } from './framing.ts';

/** An error code with its meaning. `code` is the device's own where it has one, else the same as `name`. */
export interface Fault {
  code: number | string;
  name: string;
  description: string;
  /** The offending raw value, if there is one. */
  value?: number | string;
  /** The device may have carried the command out all the same, so it ends as `unknown`. */
  uncertain?: boolean;
}

/** All in milliseconds, but for `retries`. Each can be set per link in edge.yaml. */
export interface Timing {
  /** How long to wait for an answer. */
  timeout: number;
  /** How often to send again. */
  retries: number;
  /** How long the line must have been quiet before anything is sent. */
  gap: number;
  /** The silence after which an unfinished frame is given up. */
  frameTimeout: number;
}

/** What a message means for the exchange under way; undefined if it has nothing to do with it. */
export type Answer<Result> =
  | { done: Result }
  | { fail: Fault }
  /** The device did not take the request, so sending it again is safe. */
  | { again: Fault }
  /** Part of the answer. The timeout starts anew; with `onSilence`, hearing no more is a success. */
  | { more: true; timeout?: number; onSilence?: { done: Result } }
  | undefined;

export interface Exchange<Message, Result> {
  /** Leave out to listen only. */
  send?: Uint8Array;
  /** Leave out if nothing answers. */
  answer?(message: Message): Answer<Result>;
  timeout?: number;
  /** How long the answer will be. Its time on a serial line is added to the timeout. */
  answerBytes?: number;
  /** Repeats after silence; the link's `retries` if left out. Give 0 for what must not run twice. */
  retries?: number;
  /** A late answer would pass for the next request's. After a silence, the wire is then held until that has had its time. */
  anonymous?: boolean;
  /** It only fetches, so it does not count among a command's attempts. */
  auxiliary?: boolean;
  /** The adapter that carries it, and whose frames the answers are. */
  via?: Device<Message, unknown>;
  /** Makes silence the expected answer. */
  onSilence?: { done: Result };
}

export type Params = Record<string, unknown>;

export interface Command {
  description: string;
  /** JSON Schema of an object. Parameters are checked against it, and given its defaults, before `run`. */
  params?: Record<string, unknown>;
  /** Makes the parameters desired state, which is applied again whenever the device may have forgotten it. */
  setting?: boolean;
  /** The desired state of a setting until a command changes it. */
  initial?: Params;
  /** Seconds it takes, if that is long enough to notice. */
  duration?: number;
  /** What a person has to do meanwhile. */
  instructions?: string;
  /** Gives the result. Throw a `Fault` to fail; call `acknowledge` when the device has taken the command. */
  run(params: Params, acknowledge: () => void): Promise<unknown>;
}

export interface Device<Message, Options = Params> {
  readonly name: string;
  /** The device's keys in edge.yaml. */
  readonly options: Options;
  unit(metric: string, unit: string): void;
  /** The name of one sensor's values, where several give the same metric: `gas` for the first that was seen, then `gas-2`. */
  metricOf(metric: string, sensor: string): string;
  /** `time` is the device's own, in milliseconds since 1970. A value that comes again with the same time is stored once. */
  reading(metric: string, value: number | string | boolean, time?: number): void;
  error(fault: Fault): void;
  count(counter: string, by?: number): void;
  /** A message of its own came inside another device's frame. */
  heard(): void;
  command(name: string, command: Command): void;
  /** Runs `task` every so many milliseconds, whenever it is this device's turn on the wire. */
  poll(every: number, task: () => Promise<void>): void;
  /** Runs `task` before the polls whenever the port has opened, and when the device answers again after a silence. */
  onOpen(task: () => Promise<void>): void;
  /** Only inside a command or a poll. Rejects with a `Fault`; its code is `TIMEOUT` after silence. */
  exchange<Result>(exchange: Exchange<Message, Result>): Promise<Result>;
  /** The parameters of a setting that the device is believed to hold. */
  applied(setting: string): Params | undefined;
  /** The device may have forgotten its settings: apply them again. */
  restoreSettings(): void;
  /** Shows whether a person has to run this command before the device works. */
  needs(command: string, needed: boolean): void;
}

export interface Link<Message, LinkOptions = Params, DeviceOptions = Params> {
  /** The driver's own keys of the link in edge.yaml. */
  readonly options: LinkOptions;
  readonly timing: Timing;
  readonly devices: [Device<Message, DeviceOptions>, ...Device<Message, DeviceOptions>[]];
  /** The frames come from a capture, so the requests in it are not the driver's own. */
  readonly replaying: boolean;
  /** Gets each message that no exchange took, and names the device it came from, if any. */
  onMessage(handler: (message: Message) => Device<Message, DeviceOptions> | undefined): void;
  onRejected(handler: (reason: string) => void): void;
  /** Counts the frame now being handled as one that matched nothing, and keeps it visible. */
  unmatched(): void;
  /** Writes at once and outside the queue: for a protocol's own acknowledgements. */
  write(bytes: Uint8Array): void;
  /** Waits without giving up the turn on the wire. */
  sleep(ms: number): Promise<void>;
  /** Milliseconds on a clock that never jumps. */
  now(): number;
}

/** What the built-in drivers of buses can say besides, of the frame now being handled. */
export interface BusLink<Message, LinkOptions, DeviceOptions> extends Link<Message, LinkOptions, DeviceOptions> {
  /** It is the adapter's own word, so it counts as no frame, and keeps no device online. */
  aside(): void;
  /** Gives its readings, and returns, the time when it was on the bus: `delayAt(now)` milliseconds before `now`. */
  date(delayAt: (now: number) => number): number;
}

export type BusDriver<Message, LinkOptions, DeviceOptions> = Omit<
  Driver<Message, LinkOptions, DeviceOptions>,
  'attach'
> & {
  attach(link: BusLink<Message, LinkOptions, DeviceOptions>): void;
};

/** One validator per key, from zod or any other Standard Schema library. */
export type OptionSchemas<Options> = { [Key in keyof Options]: StandardSchemaV1<unknown, Options[Key]> };

/** A device family. It describes frames and exchanges; the agent does all I/O and keeps the time. */
export interface Driver<Message = unknown, LinkOptions = Params, DeviceOptions = Params> {
  /** Leave out to take any keys unchecked. */
  linkOptions?: OptionSchemas<LinkOptions>;
  deviceOptions?: OptionSchemas<DeviceOptions>;
  /** Link keys whose default is another one on a `tcp` link. */
  overTcp?: Params;
  timing?: Partial<Timing> | ((options: LinkOptions) => Partial<Timing>);
  /** Unless edge.yaml gives a `gap`, it lasts at least as long as so many bytes on a serial line. */
  gapBytes?: number;
  /** A TCP connection holds no state, so one that the other side closes is replaced without closing the link. */
  stateless?: boolean;
  /** The default for serial links; without one, edge.yaml has to give it. */
  baudRate?: number;
  /** Called for each new connection, so the result may keep state. */
  framing(options: LinkOptions): Framing<Message>;
  /** Frames a bare payload. Needed only for devices behind an MQTT bridge. */
  frame?(payload: Uint8Array): Uint8Array;
  /** Registers handlers, polls and commands. An error thrown here is reported as a mistake in edge.yaml. */
  attach(link: Link<Message, LinkOptions, DeviceOptions>): void;
}
