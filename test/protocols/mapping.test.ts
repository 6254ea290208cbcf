import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { fromHex, fromText, toHex, toText } from '../../src/protocols/bytes.ts';
import { canDescriptionKeys } from '../../src/protocols/mapping/description.ts';
import { Interpreter } from '../../src/protocols/mapping/interpreter.ts';
import { numberReader, scaled, writeNumber } from '../../src/protocols/mapping/numbers.ts';
import { compileTemplate } from '../../src/protocols/mapping/template.ts';
import { planBlocks, pointSchema } from '../../src/protocols/modbus/register-map.ts';

const interpreter = (description) => new Interpreter(z.strictObject(canDescriptionKeys).parse(description), 'big');
const values = (description, bytes, id?) => {
  const meaning = interpreter(description).read({ bytes, id });
  return meaning && Object.fromEntries(meaning.values);
};

test.each([
  [{ at: 0, type: 'int16', scale: 0.1 }, 'ff85', -12.3],
  [{ at: 0, type: 'uint16', scale: 0.1, offset: -273.15 }, '0aac', 0.05],
  [{ at: 1, type: 'int24', byteOrder: 'little' }, '00feffff', -2],
  [{ at: 0, type: 'float32' }, '3dcccccd', 0.1],
  [{ at: 0, type: 'uint32', byteOrder: 'little' }, '04030201', 0x01020304],
  [{ at: 0, type: 'uint32', wordOrder: 'little' }, '03040102', 0x01020304],
  [{ at: 0, type: 'uint32', wordOrder: 'big', byteOrder: 'little' }, '02010403', 0x01020304],
  [{ at: 0, type: 'uint64' }, '0140000000000009', '90071992547409929'],
  [{ at: 0, bits: '4-7' }, 'a5', 10],
  [{ at: 0, type: 'int16', bits: '4-7' }, '00f0', -1],
  [{ at: 0, type: 'int16', bits: 15 }, '8000', 1],
  [{ at: 1, type: 'text', length: 4 }, '0141420000', 'AB'],
])('the field %j reads %s as %j', (field, hex, value) => {
  expect(values({ metrics: { m: field } }, fromHex(hex))).toEqual({ m: value });
});

test.each([
  [{ metrics: { m: { pattern: 'W (\\S+)', scale: 1000 } } }, 'W -1.005 kg', { m: -1005 }],
  [{ metrics: { m: {} } }, '+  12,5', { m: 12.5 }],
  [
    { separator: ';', metrics: { a: { column: 1 }, b: { column: 2 }, c: { column: 3, type: 'hex' } } },
    'x;1;;1F',
    { a: 1, c: 31 },
  ],
  [{ metrics: { m: { column: 0, type: 'text' } } }, '007,1', { m: '007' }],
  [{ format: 'key-value' }, 't=21.5, h: 40 none= mode=auto', { t: 21.5, h: 40, mode: 'auto' }],
  [
    { format: 'json' },
    '{"a":{"b":1},"id":90071992547409931,"on":true}',
    { 'a.b': 1, id: '90071992547409931', on: true },
  ],
  [
    { format: 'json', metrics: { volts: { key: 'mv', scale: 0.001 }, t: {} } },
    '{"mv":3300,"t":5,"x":1}',
    { volts: 3.3, t: 5 },
  ],
  [{ format: 'json' }, '{"a":', undefined],
  [{ metrics: { m: {} } }, 'booting', undefined],
  [{ metrics: { m: { at: 9 } } }, 'short', undefined],
])('%j reads %j', (description, text, expected) => {
  expect(values(description, fromText(text))).toEqual(expected);
});

test('text where a number should be is reported beside its neighbours', () => {
  const meaning = interpreter({ metrics: { a: { column: 0 }, b: { column: 1 } } }).read({ bytes: fromText('1,nan') });
  expect(meaning).toMatchObject({ values: [['a', 1]], faults: [{ name: 'BAD_VALUE', value: 'nan' }] });
});

test('an extended identifier does not match the standard one of the same number', () => {
  const description = { messages: [{ id: 5, extended: true, metrics: { m: { at: 0 } } }] };
  expect([5, 5 + 2 ** 31].map((id) => values(description, fromHex('01'), id))).toEqual([undefined, { m: 1 }]);
});

test('scaling gives the decimal result', () => {
  const property = fc.property(
    fc.integer(),
    fc.integer({ min: 1, max: 6 }),
    (raw, places) => scaled(raw, { scale: Number(`1e-${places}`) }) === Number(`${raw}e-${places}`),
  );
  expect(fc.check(property, { seed: 1, numRuns: 2000 }).counterexample).toBeNull();
});

test('a number is read as it was written, in every order', () => {
  const order = fc.constantFrom('big', 'little');
  const layout = fc.record({ type: fc.constantFrom('int32', 'int64', 'float64'), byteOrder: order, wordOrder: order });
  const property = fc.property(
    fc.integer(),
    layout,
    (value, own) => Number(numberReader(own)(writeNumber(value, own), 0)) === value,
  );
  expect(fc.check(property, { seed: 1 }).counterexample).toBeNull();
});

test('templates fill in typed parameters, and round nothing in silence', () => {
  const hex = compileTemplate(
    't',
    { hex: 'a1 {t} {on}', params: { t: { type: 'int16', scale: 0.1 }, on: { type: 'boolean' } } },
    'little',
  );
  expect(toHex(hex({ t: -12.3, on: true }))).toBe('a185ff01');
  expect(() => hex({ t: 1.25, on: true })).toThrow(
    expect.objectContaining({ description: 't must be in steps of 0.1' }),
  );
  expect(
    toText(
      compileTemplate('t', { text: '{"v":{v}}', params: { v: { type: 'number', decimals: 2 } } }, 'big')({ v: 1500 }),
    ),
  ).toBe('{"v":1500.00}');
  expect(() => compileTemplate('t', { text: '{typo}' }, 'big')).toThrow('{typo} is not among its params');
});

test('neighbouring registers share a request, up to its limit', () => {
  const points = [
    { register: 2, type: 'float32' },
    { register: 0, type: 'int32' },
    { register: 6 },
    { register: 4, table: 'input' },
  ];
  const metrics = points.map((point, index) => [index, pointSchema.parse(point)]);
  const plan = (maxGap, maxRegisters) =>
    planBlocks(metrics, { maxGap, maxRegisters }).map(({ table, start, count }) => `${table} ${start}+${count}`);
  expect(plan(0, 125)).toEqual(['holding 0+4', 'holding 6+1', 'input 4+1']);
  expect(plan(2, 125)).toEqual(['holding 0+7', 'input 4+1']);
  expect(plan(0, 3)).toEqual(['holding 0+2', 'holding 2+2', 'holding 6+1', 'input 4+1']);
});
