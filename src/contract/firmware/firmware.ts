import type { Commands, Control } from './control/control.ts';

/** A message as firmware sent it. */
export interface Sent {
  /** What follows the prefix, without the slash between. */
  topic: string;
  text: string;
  /** The latest that the time can be, by all that the backend knows. */
  now: number;
  /** The unit of line protocol's timestamps, where the request names one. */
  precision?: string;
}

/**
 * The name that a value has by its place in the message, where its metric names a sensor by its id. The first sensor
 * in that place takes this name for good: if a series has it already, or else only where it is `preferred`.
 */
export interface Place {
  metric: string;
  preferred?: boolean;
}

/** The value is checked later, with those of all formats. */
export type Value = [metric: string, value: unknown, unit?: string, place?: Place];

export interface Sample {
  type: 'sample';
  values: Value[];
  /** The sender's own time, by which a repeat is known. Without it, the time of arrival counts. */
  time?: number;
  /**
   * `coarse`: a value may leave and come back within one tick, so only the last of that time can be repeated.
   * `lagging`: the sender goes on using a time for what changes after it.
   * `unique`: a time has one value, so a second replaces the first.
   */
  timing?: 'coarse' | 'lagging' | 'unique';
  /**
   * `burst`: a radio sends each frame several times. `event` and `status`: a change may be told once in each way, with
   * times that differ a little.
   */
  echo?: 'burst' | 'event' | 'status';
  /** The field that gave `time`, if it may as well be an uptime in milliseconds. Earlier messages tell. */
  uptime?: [metric: string, value: number];
  /** Within the millisecond of `time`. */
  nanos?: number;
  /** In place of `time`, for a sender without a clock. */
  msAfterArrival?: number;
  /** Knows a repeat better than the time does. */
  id?: string;
}

export interface Announcement {
  type: 'announcement';
  units?: [metric: string, unit: string][];
  controls?: [metric: string, control: Control][];
  /** Where it takes commands, in the format's own terms. */
  address?: string;
  /** The hub reports a state as soon as it has sent the command for it. */
  optimistic?: boolean;
}

/**
 * Something that a message says. A hub names the `device` in its own words; without one, it speaks of itself.
 * `part` is the piece of the message that it came from, where the others have nothing to do with it.
 */
export type FirmwareItem = { device?: string; part?: string } & (
  | Sample
  | { type: 'presence'; online: boolean }
  | Announcement
  | { type: 'refusal'; reason: string }
  | { type: 'routine'; reason: string }
);

/** Thrown where a message is not in the format at all. */
export class FormatError extends Error {}

const MAX_VALUES = 100_000;
/** Beyond this, a metric is no longer shortened but refused. */
export const LONGEST_GIVEN_METRIC = 1024;

/** For the values of one message, and for each list in it. Read, each takes a hundred times its bytes. */
export function checkCount(count: number): void {
  if (count > MAX_VALUES) throw new FormatError(`it holds more than ${MAX_VALUES} values`);
}

/** How a client checks a certificate of the backend's own authority. */
export interface Trust {
  /** In PEM. */
  authority: string;
  /** RSA, in base64url. */
  serverKey: { modulus: string; exponent: string };
}

export const AUTHORITY_FILE = 'wireloom-ca.pem';
export const GET_AUTHORITY = `# "wireloom ca > ${AUTHORITY_FILE}" writes the backend's certificate authority; the console offers it too.\n`;

/** What firmware has to be told. A `trust` is there only for the backend's own authority. */
export interface Access {
  id: string;
  password: string;
  topicPrefix: string;
  broker: { url: string; host: string; port: number; tls: boolean; trust?: Trust };
  /** The backend's address, without a path. */
  httpUrl: string;
  httpTrust?: Trust;
  /** Where this login posts. */
  readingsUrl: string;
}

export interface Firmware {
  /** Seconds after which its devices count as offline, unless they have said what they are. */
  silenceLimit: number;
  /** Where the firmware cannot take the topic prefix that a longer name gives. */
  longestName?: number;
  read(sent: Sent): Iterable<FirmwareItem>;
  /** In the firmware's own words. */
  settings(access: Access): string;
  commands?: Commands;
}

/** For a message that the firmware always sends, and that is meant to give no reading. */
export const routine = (reason: string): FirmwareItem[] => [{ type: 'routine', reason }];

/** For firmware that has no words of its own. */
export function ownSettings(access: Access, what: string, where = `Topic: ${access.topicPrefix}/telemetry`): string {
  return `# ${what}
Broker: ${access.broker.url}
Username: ${access.id}
Password: ${access.password}
${where}

# Or post to this.
URL: ${access.readingsUrl}
Header: Authorization: Bearer ${access.password}
${access.broker.trust || access.httpTrust ? `\n${GET_AUTHORITY}CA certificate: ${AUTHORITY_FILE}\n` : ''}`;
}
