import { z } from 'zod';
import { concat } from '../bytes.ts';
import type { Device, Driver } from '../driver.ts';
import { isFault, refusal } from '../faults.ts';
import { metricName } from '../mapping/description.ts';
import { writeNumber } from '../mapping/numbers.ts';
import { jsonSchemaOf, rawValue } from '../mapping/template.ts';
import {
  byteOrder,
  integerParam,
  interval,
  type OptionsOf,
  paramsSchema,
  requireDistinctAddresses,
} from '../options.ts';
import { bitAt, type ModbusMessage, modbusFraming, wordAt, words } from './codec.ts';
import { Master } from './master.ts';
import { holdsBits, type Point, planBlocks, pointSchema, readPoint, TABLES, type Table } from './register-map.ts';

const linkOptions = { protocol: z.enum(['rtu', 'tcp']).default('rtu') };
const deviceOptions = {
  address: z.int().min(0).max(255).default(1),
  poll: interval.default(1000),
  metrics: z.record(metricName, pointSchema).default({}),
  byteOrder: byteOrder.default('big'),
  wordOrder: byteOrder.default('big'),
  maxGap: z.int().min(0).max(2000).default(0),
  maxRegisters: z.int().min(1).max(125).default(125),
  /** False for a device that lacks the functions 5 and 6. */
  singleWrites: z.boolean().default(true),
};
type DeviceOptions = OptionsOf<typeof deviceOptions>;
type Slave = Device<ModbusMessage, DeviceOptions>;

const REGISTER = integerParam(0, 65_535);
const WORD = integerParam(-32_768, 65_535);

function addPoll(slave: Slave, master: Master): void {
  const blocks = planBlocks(slave.options.metrics, slave.options);
  if (blocks.length === 0) return;
  slave.poll(slave.options.poll, async () => {
    for (const block of blocks) {
      // An exception concerns one block; silence concerns them all.
      const data = await master
        .read(slave, block.table, block.start, block.count)
        .catch((thrown) =>
          isFault(thrown) && typeof thrown.code === 'number'
            ? slave.error({ ...thrown, value: `${block.table} ${block.start}` })
            : Promise.reject(thrown),
        );
      if (!data) continue;
      for (const [metric, point] of block.points) {
        const value = readPoint(point, block, data, slave.options);
        if (value !== undefined) slave.reading(metric, value);
      }
    }
  });
}

function addSetter(slave: Slave, master: Master, metric: string, point: Point): void {
  const {
    table,
    register,
    type = 'uint16',
    byteOrder = slave.options.byteOrder,
    wordOrder = slave.options.wordOrder,
  } = point;
  const numeric =
    table === 'coil' || type === 'bool' || type === 'text' ? undefined : { ...point, type, byteOrder, wordOrder };
  slave.command(`set-${metric}`, {
    description: `Write ${metric}`,
    params: paramsSchema({ value: numeric ? jsonSchemaOf(numeric) : { type: 'boolean' } }),
    run: async ({ value }) =>
      numeric
        ? master.writeRegisters(slave, register, writeNumber(rawValue('value', value, numeric), numeric))
        : master.writeCoils(slave, register, [value === true]),
  });
}

function addRawCommands(slave: Slave, master: Master): void {
  const within = (register: unknown, count: number): number => {
    if (Number(register) + count > 65_536) throw refusal('that reaches past the last register');
    return Number(register);
  };
  const writes = {
    register: {
      item: WORD,
      most: 123,
      write: (start: number, values: unknown[]) =>
        master.writeRegisters(slave, start, concat(words(...(values as number[])))),
    },
    coil: {
      item: { type: 'boolean' },
      most: 1968,
      write: (start: number, values: unknown[]) => master.writeCoils(slave, start, values as boolean[]),
    },
  };
  for (const [what, { item, most, write }] of Object.entries(writes)) {
    slave.command(`write-${what}`, {
      description: `Write one ${what}`,
      params: paramsSchema({ register: REGISTER, value: item }),
      run: ({ register, value }) => write(Number(register), [value]),
    });
    slave.command(`write-${what}s`, {
      description: `Write ${what}s that follow each other`,
      params: paramsSchema({ register: REGISTER, values: { type: 'array', items: item, minItems: 1, maxItems: most } }),
      run: async ({ register, values }) => write(within(register, (values as unknown[]).length), values as unknown[]),
    });
  }
  slave.command('read', {
    description: 'Read raw registers or bits',
    params: paramsSchema({
      table: { type: 'string', enum: TABLES, default: 'holding' },
      register: REGISTER,
      count: integerParam(1, 125, 1),
    }),
    async run(params) {
      const [table, count] = [params.table as Table, Number(params.count)];
      const data = await master.read(slave, table, within(params.register, count), count);
      return {
        values: Array.from({ length: count }, (_, index) =>
          holdsBits(table) ? bitAt(data, index) : wordAt(data, index * 2),
        ),
      };
    },
  });
}

export const modbus: Driver<ModbusMessage, OptionsOf<typeof linkOptions>, DeviceOptions> = {
  linkOptions,
  deviceOptions,
  overTcp: { protocol: 'tcp' },
  timing: { timeout: 500, retries: 1, gap: 5, frameTimeout: 150 },
  framing: ({ protocol }) => modbusFraming(protocol, 'reply'),
  attach(link) {
    requireDistinctAddresses(link.devices);
    const master = new Master(link);
    for (const slave of link.devices) {
      if (slave.options.address === 0 && link.options.protocol === 'rtu')
        throw new Error(`${slave.name}: nobody answers the broadcast address 0`);
      addPoll(slave, master);
      for (const [metric, point] of Object.entries(slave.options.metrics)) {
        if (point.unit) slave.unit(metric, point.unit);
        if (point.writable) addSetter(slave, master, metric, point);
      }
      addRawCommands(slave, master);
    }
  },
};
