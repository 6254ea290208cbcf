import { UserError } from '../base/errors.ts';
import type { Destination } from '../contract/firmware/control/control.ts';
import { type FirmwareDevice, requestFor } from '../contract/firmware/control/requests.ts';
import { deviceName, gatewayOf } from '../contract/names.ts';
import { topicPrefix } from '../contract/topics.ts';
import type { CommandRow } from './command-row.ts';

export interface FirmwareRow extends FirmwareDevice {
  id: string;
  address: string | null;
}

/** Of the device `d`. */
export const FIRMWARE_COLUMNS = 'd.id, d.format, d.controls, d.address';

/** The login that speaks for a device. */
export const loginOf = (device: string): string => gatewayOf(device) ?? device;

export type FirmwareRequest = ReturnType<typeof requestFor> & Destination;

/** Throws a `UserError` if the device cannot take the command. */
export function firmwareRequest(
  device: FirmwareRow,
  { name, params, n }: Pick<CommandRow, 'name' | 'params' | 'n'>,
): FirmwareRequest {
  const { id, format, address } = device;
  const prefix = topicPrefix(gatewayOf(id) ? 'gateway' : 'device', loginOf(id), format);
  const to = { prefix, address: address ?? deviceName(id), id: n };
  return { ...to, ...requestFor(device, name, params, to) };
}

/** The same for a command that was taken before: its device may have announced something else since. */
export function requestOrReason(device: FirmwareRow, command: CommandRow): FirmwareRequest | string {
  try {
    return firmwareRequest(device, command);
  } catch (error) {
    if (error instanceof UserError) return error.message;
    throw error;
  }
}
