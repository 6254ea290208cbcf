import { z } from 'zod';
import { asBuffer, at, concat, sum } from '../bytes.ts';
import type { Answer, Params } from '../driver.ts';
import { codedFault, type FaultTable, isFault } from '../faults.ts';
import { canId, canIdentifier, type Payload } from '../mapping/description.ts';
import { scaled, scaleKeys, writeNumber } from '../mapping/numbers.ts';
import { metricName } from '../mapping/rule.ts';
import { INT32_PARAM, integerParam, interval, paramsSchema } from '../options.ts';
import type { Requester } from './adapter.ts';
import type { Buses } from './buses.ts';

const byte = z.int().min(0).max(255);

export const tmclSchema = z.strictObject({
  address: byte.default(1),
  requestId: canIdentifier.default(1),
  replyId: canIdentifier.default(2),
  poll: interval.default(1000),
  metrics: z.record(metricName, z.strictObject({ parameter: byte, motor: byte.default(0), ...scaleKeys })).default({}),
});
type Tmcl = z.output<typeof tmclSchema>;

export const TMCL_COMMANDS = { ROR: 1, ROL: 2, MST: 3, MVP: 4, SAP: 5, GAP: 6 };
const STATUSES: FaultTable = {
  1: ['TMCL_BAD_CHECKSUM', 'the module found a wrong checksum'],
  2: ['TMCL_INVALID_COMMAND', 'the module does not know the command'],
  3: ['TMCL_WRONG_TYPE', 'the module does not know the type'],
  4: ['TMCL_INVALID_VALUE', 'the module refused the value'],
  5: ['TMCL_EEPROM_LOCKED', 'the configuration EEPROM is locked'],
  6: ['TMCL_NOT_AVAILABLE', 'the command is not available'],
};
const SERIAL_LENGTH = 9;

interface Instruction {
  command: number;
  type: number;
  motor: number;
  value: number;
}

export const withSum = (bytes: Uint8Array): Uint8Array => concat(bytes, [sum(bytes) & 255]);

/** Module address, status, command and value, if the payload is this module's reply. */
function replyIn({ bytes, id }: Payload, { address, replyId }: Tmcl): Uint8Array | undefined {
  if (id !== undefined) return id === canId({ id: replyId }) && bytes.length >= 7 ? bytes : undefined;
  // The last bytes, because a two-wire bus may hand back the request first.
  const reply = bytes.subarray(-SERIAL_LENGTH);
  const whole = reply.length === SERIAL_LENGTH && (sum(reply, 0, 8) & 255) === reply[8];
  return whole && reply[1] === address ? reply.subarray(1) : undefined;
}

/** Gives a motor controller its polls and commands. */
export function attachTmcl(device: Requester, tmcl: Tmcl, bus: 'can' | 'rs485', buses: Buses): void {
  const run = async (
    { command, type, motor, value }: Instruction,
    acknowledge: () => void = () => {},
  ): Promise<{ status: number; value: number }> => {
    const core = concat([command, type, motor], writeNumber(value, { type: 'int32' }));
    const payload =
      bus === 'can'
        ? { bytes: core, id: canId({ id: tmcl.requestId }) }
        : { bytes: withSum(concat([tmcl.address], core)) };
    const take = (heard: Payload): Answer<unknown> => {
      const reply = replyIn(heard, tmcl);
      if (reply?.[2] !== command) return undefined;
      const status = at(reply, 1);
      return status === 100 || status === 101
        ? { done: { status, value: asBuffer(reply).readInt32BE(3) } }
        : { fail: codedFault(STATUSES, 'TMCL_STATUS', status) };
    };
    return (await buses.ask(device, bus, { payload, take, kind: 'command', acknowledge })) as {
      status: number;
      value: number;
    };
  };

  const metrics = Object.entries(tmcl.metrics);
  for (const [metric, { unit }] of metrics) if (unit) device.unit(metric, unit);
  if (metrics.length > 0) {
    device.poll(tmcl.poll, async () => {
      for (const [metric, field] of buses.adapter.device.applied(`${bus}-bitrate`) ? metrics : []) {
        await run({ command: TMCL_COMMANDS.GAP, type: field.parameter, motor: field.motor, value: 0 }).then(
          ({ value }) => device.reading(metric, scaled(value, field)),
          // One parameter that the module lacks must not cost the others.
          (thrown) =>
            isFault(thrown) && thrown.name.startsWith('TMCL') ? device.error(thrown) : Promise.reject(thrown),
        );
      }
    });
  }

  const command = {
    anyOf: [{ enum: Object.keys(TMCL_COMMANDS) }, integerParam(0, 255)],
    description: `one of ${Object.keys(TMCL_COMMANDS).join(', ')}, or a number up to 255`,
  };
  const numberOf = ({ command }: Params): number =>
    TMCL_COMMANDS[command as keyof typeof TMCL_COMMANDS] ?? Number(command);
  device.command('tmcl', {
    description: 'Send an instruction to the motor controller',
    params: paramsSchema({
      command,
      type: integerParam(0, 255, 0),
      motor: integerParam(0, 255, 0),
      value: { ...INT32_PARAM, default: 0 },
    }),
    run: (params, acknowledge) =>
      run({ ...(params as unknown as Instruction), command: numberOf(params) }, acknowledge),
  });
}
