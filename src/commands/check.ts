// Which of the selected devices can take a command.
import { createContext, runInContext } from 'node:vm';
import type { Caller } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import { codeOf, UserError } from '../base/errors.ts';
import { checkParams, type Params } from '../contract/command-params.ts';
import { capabilitiesOf } from '../contract/firmware/control/requests.ts';
import { isTooDeep } from '../contract/json.ts';
import type { Capability } from '../contract/records.ts';
import { allows } from '../contract/roles.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { type Selection, selectedDeviceSql } from '../devices/selection.ts';
import { rows, type Sql } from '../platform/database.ts';
import { FIRMWARE_COLUMNS, type FirmwareRow, firmwareRequest } from './firmware-request.ts';
import type { Order } from './order.ts';

export const MAX_DEVICES = 100_000;
const MAX_OPEN_PER_DEVICE = 1000;
const DEVICES_AT_ONCE = 1000;
const LIMIT_MS = { schema: 500, allSchemas: 5000 };

export interface Recipient {
  device: string;
  /** With the defaults of its schema. */
  params: Params;
  /** Seconds that the command takes. */
  duration: number;
  /** Why it cannot get the command. */
  refusal?: string;
  isFull?: boolean;
}

interface DeviceRow extends FirmwareRow {
  capabilities: Capability[] | null;
  open: number;
}

type Checked = ReturnType<typeof checkParams>;

const watched = createContext();

/** A device's schema may hold a pattern that takes years to match, or defaults that multiply. */
function checkInTime(schema: Capability['params'], params: Params): Checked {
  watched.check = (): Checked => {
    const checked = checkParams(schema, params);
    const swollen =
      'params' in checked &&
      (isTooDeep(checked.params) || JSON.stringify(checked.params).length > MAX_MESSAGE_BYTES / 2);
    return swollen ? { reason: "the defaults in this command's schema are too large" } : checked;
  };
  try {
    return runInContext('check()', watched, { timeout: LIMIT_MS.schema });
  } catch (error) {
    if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    return { reason: `the schema announced for this command takes more than ${LIMIT_MS.schema} ms to check` };
  }
}

/** Checks one command against many devices, most of which have the same schema for it. */
class OrderCheck {
  readonly #order: Order;
  readonly #bySchema = new Map<string, Checked>();
  #spentMs = 0;

  constructor(order: Order) {
    this.#order = order;
  }

  of(row: DeviceRow): Recipient {
    const recipient = { device: row.id, params: this.#order.params, duration: 0 };
    try {
      Object.assign(recipient, this.#accepted(row));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return { ...recipient, refusal: error.message };
    }
    if (row.open < MAX_OPEN_PER_DEVICE) return recipient;
    return {
      ...recipient,
      isFull: true,
      refusal: `${MAX_OPEN_PER_DEVICE} commands are already waiting for this device`,
    };
  }

  /** A device that has announced nothing takes any command. */
  #accepted(row: DeviceRow): Partial<Recipient> {
    const { name } = this.#order;
    const capabilities = row.format === 'wireloom' ? row.capabilities : capabilitiesOf(row.format);
    if (!capabilities) return {};
    const capability = capabilities.find((candidate) => candidate.name === name);
    if (!capability) {
      const names = capabilities.map((candidate) => candidate.name).join(', ');
      throw new UserError(
        `${row.id} has no command "${name}"; ${names ? `name must be one of ${names}` : 'it offers none'}`,
      );
    }
    const checked = this.#check(capability.params);
    if ('reason' in checked) throw new UserError(checked.reason);
    if (row.format !== 'wireloom') firmwareRequest(row, { name, params: checked.params, n: 0 });
    return { params: checked.params, duration: capability.duration ?? 0 };
  }

  #check(schema: Capability['params']): Checked {
    const [key, began] = [JSON.stringify(schema), performance.now()];
    const known = this.#bySchema.get(key);
    if (known) return known;
    if (this.#spentMs > LIMIT_MS.allSchemas) return { reason: 'the devices have too many different schemas to check' };
    const checked = checkInTime(schema, this.#order.params);
    this.#bySchema.set(key, checked);
    this.#spentMs += performance.now() - began;
    return checked;
  }
}

/** In the order of their ids. None of them can be deleted until the transaction ends. */
export async function findRecipients(tx: Sql, selection: Selection, order: Order): Promise<Recipient[]> {
  const [values, check, all] = [[] as unknown[], new OrderCheck(order), [] as Recipient[]];
  const next = `SELECT ${FIRMWARE_COLUMNS}, capabilities, (SELECT count(*) FROM command WHERE open AND device_id = d.id) AS open
    FROM (SELECT * FROM device d WHERE ${selectedDeviceSql(selection, values)} AND id > $${values.length + 1}
      ORDER BY id LIMIT ${DEVICES_AT_ONCE} FOR KEY SHARE) d ORDER BY id`;
  for (;;) {
    const found = await rows<DeviceRow>(tx, next, ...values, all.at(-1)?.device ?? '');
    all.push(...found.map((row) => check.of(row)));
    if (all.length > MAX_DEVICES) throw new UserError(`that selects more than ${MAX_DEVICES} devices`);
    if (found.length < DEVICES_AT_ONCE) return all;
  }
}

/** These firmwares' own commands can replace the firmware, or send the device's password to another broker. */
export async function checkRole(sql: Sql, { role }: Caller, selection: Selection, { name }: Order): Promise<void> {
  if (name !== 'raw' || allows(role, 'operate')) return;
  const values: unknown[] = [];
  const reached = `SELECT FROM device d WHERE format IN ('tasmota', 'shelly') AND ${selectedDeviceSql(selection, values)} LIMIT 1`;
  if ((await rows(sql, reached, ...values)).length > 0)
    throw new Problem(403, `raw needs the role operate for Tasmota and Shelly; yours is ${role}`);
}
