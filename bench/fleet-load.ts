// Many slow series: each device sends its metrics once a minute. Minutes are sent as fast as they are taken.
import { range, seeded } from '../test/support/wait.ts';

export const MINUTE = 60_000;
const NAMES = 'temperature humidity pressure voltage current power energy frequency flow level'.split(' ');
/** Of an agent's message. */
const RECORDS = 500;

/** With two decimals: a slow wave, and noise of ±0.5 on top. */
export function valueAt(device: number, metric: number, minute: number) {
  const noise = seeded(1 + ((device * 10 + metric) * 7919 + minute * 104_729))();
  return Math.round(100 * (20 + metric * 25 + 5 * Math.sin(minute / 200 + device) + noise)) / 100;
}

/** What each of several senders has, and sends. They all send the same, under their own names. */
export class Site {
  /** The next minute to send. */
  minute = 0;

  /** The minutes are in the past, and the one at `lastMinute` ends now. */
  constructor(devices: number, metrics: number, lastMinute: number) {
    this.devices = devices;
    this.metrics = NAMES.slice(0, metrics);
    this.start = Date.now() - (lastMinute + 1) * MINUTE;
  }

  timeAt(device: number, minute: number) {
    return this.start + minute * MINUTE + Math.floor((device * MINUTE) / this.devices);
  }

  #next(minutes: number) {
    this.minute += minutes;
    return range(minutes).map((n) => this.minute - minutes + n);
  }

  /** A body of line protocol for each minute. */
  bodies(minutes: number) {
    const line = (device, minute) =>
      `site,device=device-${device} ${this.metrics.map((name, n) => `${name}=${valueAt(device, n, minute)}`)} ${this.timeAt(device, minute)}`;
    return this.#next(minutes).map((minute) =>
      Buffer.from(
        range(this.devices)
          .map((device) => line(device, minute))
          .join('\n'),
      ),
    );
  }

  /** The records of each message. An agent also sends each device's counters. */
  lists(minutes: number, withCounters = false) {
    const recordsOf = (device, minute) => {
      const [time, name] = [this.timeAt(device, minute), `device-${device}`];
      const counters = {
        type: 'counters',
        time,
        of: 'device',
        name,
        counts: { framesOk: 1, bytesIn: 45, bytesOut: 8 },
      };
      const readings = this.metrics.map((metric, n) => [time, name, metric, valueAt(device, n, minute)]);
      return withCounters ? [...readings, counters] : readings;
    };
    const each = RECORDS / this.metrics.length;
    return this.#next(minutes).flatMap((minute) =>
      range(this.devices / each).map((list) => range(each).flatMap((n) => recordsOf(list * each + n, minute))),
    );
  }
}
