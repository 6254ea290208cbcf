import { z } from 'zod';
import type { Device } from '../driver.ts';
import { commandKeys, commandsOf } from '../mapping/description.ts';
import { constantsSchema, identifier, metricName } from '../mapping/rule.ts';
import { byteOrder, interval, type OptionsOf, oneOrMore } from '../options.ts';
import type { ModbusMessage } from './codec.ts';
import { pointSchema } from './register-map.ts';

const mapKeys = {
  fields: z.record(identifier, pointSchema).optional(),
  metrics: z.record(metricName, pointSchema).default({}),
};
const modelId = z.int().min(1).max(65_534);

/** The keys of a Modbus device in edge.yaml. */
export const slaveKeys = {
  address: z.int().min(0).max(255).default(1),
  poll: interval.default(1000),
  ...mapKeys,
  constants: constantsSchema,
  format: z.enum(['sunspec']).optional(),
  /** With that format: the registers of each model, counted from its first after id and length. */
  models: z
    .array(
      z.strictObject({
        id: oneOrMore(z.array(modelId).min(1).max(64)),
        ...mapKeys,
      }),
    )
    .max(200)
    .default([]),
  /** `hex` is a function code and its data. */
  commands: commandsOf(z.strictObject({ ...commandKeys, hex: z.string().min(2) })),
  byteOrder: byteOrder.default('big'),
  wordOrder: byteOrder.default('big'),
  maxGap: z.int().min(0).max(2000).default(0),
  maxRegisters: z.int().min(1).max(125).default(125),
  /** False for a device that lacks the functions 5 and 6. */
  singleWrites: z.boolean().default(true),
};
export type SlaveOptions = OptionsOf<typeof slaveKeys>;
export type Slave = Device<ModbusMessage, SlaveOptions>;
