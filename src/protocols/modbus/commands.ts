import { concat, toHex } from '../bytes.ts';
import { ConfigError, under } from '../config-error.ts';
import { fault, refusal } from '../faults.ts';
import { Meaning } from '../mapping/meaning.ts';
import { type NumberType, rangeOf, writeNumber } from '../mapping/numbers.ts';
import { compileTemplate, jsonSchemaOf, noticeable, type Param, rawValue, schemasOf } from '../mapping/template.ts';
import { integerParam, paramsSchema } from '../options.ts';
import type { Area, Areas } from './areas.ts';
import { MAX_PDU, READ, WRITE, words } from './codec.ts';
import type { Master } from './master.ts';
import type { PointOutput } from './point-layout.ts';
import type { Poller } from './poller.ts';
import { endOf, TABLES, type Table } from './register-map.ts';
import { valuesIn } from './registers.ts';
import type { Slave } from './slave.ts';

const REGISTER = integerParam(0, 65_535);
const WORD = integerParam(-32_768, 65_535);

/** Undefined for a coil. */
function paramOf({ field }: PointOutput, { options }: Slave): (Param & { type: NumberType }) | undefined {
  const {
    table,
    type = 'uint16',
    byteOrder = options.byteOrder,
    wordOrder = options.wordOrder,
    scale,
    offset,
    unit,
  } = field;
  if (table === 'coil' || type === 'bool' || type === 'text' || type === 'bcd') return undefined;
  return { type, byteOrder, wordOrder, scale, offset, unit, enum: field.enum };
}

/** `set-<metric>` for each writable metric, of the device or of a model. */
export function addSetters(slave: Slave, areas: Areas, master: Master, poller: Poller): void {
  const writableIn = ({ layout }: Pick<Area, 'layout'>): PointOutput[] =>
    layout.outputs.filter(({ field, isMetric }) => isMetric && field.writable);

  const write = async (area: Area, output: PointOutput, value: unknown): Promise<unknown> => {
    const { field } = output;
    const register = area.base + (field.register ?? 0);
    const param = paramOf(output, slave);
    if (!param) return master.writeCoils(slave, register, [value === true]);
    const window = { ...area, registers: await poller.readFor(area, output) };
    const pass = area.layout.begin(window, new Meaning());
    const exponent = field.exponent === undefined ? 0 : area.layout.expression([], field.exponent)(pass);
    if (!Number.isInteger(exponent))
      throw fault('NOT_SUPPORTED', `the device gives no scale factor for ${output.name}`);
    const scale = exponent === 0 ? param.scale : Number(`${param.scale ?? 1}e${exponent}`);
    const raw = rawValue('value', value, { ...param, scale });
    const [least, most] = rangeOf(param.type);
    if (!(raw >= least && raw <= most)) throw refusal('the register cannot hold that value');
    return master.writeRegisters(slave, register, writeNumber(raw, param));
  };

  const all = areas.layouts.flatMap((layout) => writableIn({ layout }));
  for (const [name, sample] of new Map(all.map((output) => [output.name, output]))) {
    const param = paramOf(sample, slave);
    // With an exponent, the range is known only once that has been read.
    const schema = param && jsonSchemaOf(sample.field.exponent === undefined ? param : { ...param, type: 'number' });
    slave.command(`set-${name}`, {
      description: `Write ${name}`,
      params: paramsSchema({ value: schema ?? { type: 'boolean' } }),
      async run({ value }) {
        const outputIn = (area: Area): PointOutput | undefined =>
          writableIn(area).find(({ name: own, field }) => own === name && endOf(field) <= area.length);
        const area = outputIn(areas.own) ? areas.own : (await poller.models()).find(outputIn);
        const output = area && outputIn(area);
        if (!output) throw fault('NOT_SUPPORTED', `the device has no model with ${name}`);
        return write(area, output, value);
      },
    });
  }
}

/** The commands that edge.yaml spells out. `framed` says whether a function code's reply can be found on the line. */
export function addNamedCommands(slave: Slave, master: Master, framed: (code: number) => boolean): void {
  for (const [name, keys] of Object.entries(slave.options.commands)) {
    under(['commands', name], () => {
      const { description, instructions, timeout, params, hex } = keys;
      const fill = compileTemplate(`the command ${name} of ${slave.name}`, keys, 'big', slave.options.address);
      const code = Number.parseInt(/^\s*([0-7][\da-f])/i.exec(hex)?.[1] ?? '0', 16);
      if (code === 0) throw new ConfigError(['hex'], 'must begin with a function code, from 01 to 7f');
      if (![...Object.values(READ), ...Object.values(WRITE)].includes(code) && !framed(code))
        throw new ConfigError(['hex'], `the function ${code} needs the length of its reply under the link's functions`);
      slave.command(name, {
        description,
        instructions,
        duration: noticeable(timeout),
        params: paramsSchema(schemasOf(params)),
        async run(values) {
          const request = fill(values);
          if (request.length > MAX_PDU) throw refusal(`a request holds ${MAX_PDU} bytes, not ${request.length}`);
          return { acknowledged: true, hex: toHex(await master.call(slave, request, timeout)) };
        },
      });
    });
  }
}

export function addRawCommands(slave: Slave, master: Master): void {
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
      return { values: valuesIn(table, count, data) };
    },
  });
}
