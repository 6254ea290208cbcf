import { ConfigError, under } from '../config-error.ts';
import { addDbcCommands, type Sender } from '../dbc/commands.ts';
import { DbcDevice } from '../dbc/dbc-device.ts';
import type { DbcOptions } from '../dbc/keys.ts';
import type { Device } from '../driver.ts';
import { Broadcasts } from '../j1939/transport.ts';
import type { CanFrame } from './frame.ts';

const NEED_A_FILE = ['encoding', 'signals', 'valueTables', 'send'] as const;

/** The devices of one bus that have a DBC file or speak J1939. Each of them hears every frame. */
export class DbcListeners {
  readonly #devices: DbcDevice[] = [];
  readonly #adapter: Pick<Device<unknown>, 'count'>;
  #broadcasts: Broadcasts | undefined;

  constructor(adapter: Pick<Device<unknown>, 'count'>) {
    this.#adapter = adapter;
  }

  /** Does nothing for a device that has none of their keys. */
  add(device: Device<unknown, DbcOptions>, sender: Sender): void {
    const { name, options } = device;
    const stray = options.dbc ? undefined : NEED_A_FILE.find((key) => options[key] !== undefined);
    if (stray) throw new ConfigError([stray], 'needs dbc, the path of a DBC file', name);
    if (!options.dbc && !options.j1939 && options.sourceAddress === undefined) return;
    const listener = under([], () => new DbcDevice(device), name);
    under([], () => addDbcCommands(device, sender), name);
    this.#devices.push(listener);
    if (listener.j1939) this.#broadcasts ??= new Broadcasts(() => this.#adapter.count('transfersBroken'));
  }

  /** Says whether any of them knew the frame. `now` is when it was on the bus, in milliseconds. */
  hear(frame: CanFrame, now: () => number): boolean {
    const known = this.#offer(frame);
    const transfer = this.#broadcasts?.hear(frame, now) ?? false;
    return (typeof transfer === 'boolean' ? transfer : this.#offer(transfer)) || known;
  }

  #offer(frame: CanFrame): boolean {
    let known = false;
    for (const listener of this.#devices) {
      const use = listener.hear(frame);
      if (use === 'read') listener.device.heard();
      known ||= use !== undefined;
    }
    return known;
  }
}
