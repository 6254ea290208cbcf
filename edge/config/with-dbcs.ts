import { messageOf } from '../../src/base/errors.ts';
import type { AnyDriver } from '../../src/protocols/registry.ts';
import type { DbcFile, DbcFiles } from './dbc-files.ts';
import { isMapping, type Keys } from './keys.ts';
import { type ErrorAt, LineError } from './yaml-file.ts';

/** A link's entry in which each device of a built-in driver has, in place of its DBC file's name, what `use` makes of the file. */
export function withDbcs(
  entry: Keys,
  { deviceOptions }: AnyDriver,
  { dbcs, errorAt }: { dbcs: DbcFiles; errorAt: ErrorAt },
  use: (file: DbcFile) => unknown,
): Keys {
  if (!Array.isArray(entry.devices) || !('dbc' in Object(deviceOptions))) return entry;
  const devices = entry.devices.map((device, index) => {
    if (!isMapping(device) || device.dbc === undefined) return device;
    const { dbc, encoding } = device;
    const path = ['devices', index, 'dbc'];
    if (typeof dbc !== 'string')
      throw errorAt(path, 'must be the path of one DBC file; give a second file a device of its own');
    try {
      return { ...device, dbc: use(dbcs.get(dbc, encoding === undefined ? undefined : String(encoding))) };
    } catch (error) {
      throw error instanceof LineError ? error : errorAt(path, messageOf(error));
    }
  });
  return { ...entry, devices };
}
