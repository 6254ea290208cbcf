import { expect, test } from 'vitest';
import { fromHex, fromText, toHex } from '../../src/protocols/bytes.ts';
import { firstLink, listener } from '../support/edge-file.ts';
import { customCodec } from './codecs.ts';

const ascii = (text) => toHex(fromText(text));

/** The device's keys begin on line 7. */
const described = (keys, framing = '{ silence: 10ms }') =>
  firstLink(`links:
  - driver: custom
    serial: { path: x, baudRate: 9600 }
    framing: ${framing}
    devices:
      - name: d
${keys.replace(/^/gm, '        ')}
`);

test.each([
  [
    'a scale factor in another field',
    'fields: { sf: { at: 2, type: int8 } }\nmetrics: { v: { at: 0, type: uint16, exponent: sf, unit: V } }',
    '0926ff',
    { v: '234.2 V' },
  ],
  [
    'a sign in its own field',
    'fields: { minus: { at: 0, bits: 7 } }\nmetrics: { t: { at: 1, value: "minus ? -raw : raw" } }',
    '8005',
    { t: -5 },
  ],
  ['a condition', 'metrics: { ok: { at: 0 }, v: { at: 1, when: ok == 1 } }', '0009', { ok: 0 }],
  [
    'marks for no reading',
    'metrics: { a: { at: 0, type: int16, missing: 0x8000 }, b: { at: 2, type: int16, missing: [32767] }, c: { at: 4 }, d: { value: a + c } }',
    '80007fff01',
    { c: 1 },
  ],
  ['BCD', 'metrics: { v: { at: 0, type: bcd, length: 3, byteOrder: little, scale: 0.01 } }', '563412', { v: 1234.56 }],
  ['a mark in signed hex', 'metrics: { v: { type: hex, signed: true, missing: 0x8000 } }', ascii('8000'), {}],
  ['a mark in quotes', 'metrics: { v: { at: 0, type: int16, missing: "0x8000" } }', '8000', {}],
  ['a number as the mark of a text', 'metrics: { v: { type: text, missing: 9999 } }', ascii('9999'), {}],
  ['fewer hex digits than the length', 'metrics: { v: { at: 0, type: hex, length: 8 } }', ascii('1F4'), { v: 500 }],
  ['a scaled slice', 'metrics: { v: { type: text, value: "slice(raw, 1)", scale: 0.1 } }', ascii('T0215'), { v: 21.5 }],
  [
    'a prefix is converted before scale and offset',
    'format: obis\nmetrics: { a: { key: 1.8.0, unit: kWh, offset: 100 }, b: { key: 1.7.0, unit: W, scale: 40 } }',
    ascii('1.8.0(001234567*Wh)\n1.7.0(01.500*kW)'),
    { a: '1334.567 kWh', b: '60000 W' },
  ],
  ['nibbles', 'metrics: { high: { at: 0, bits: 4-7 }, low: { at: 0, bits: 0-3 } }', 'a5', { high: 10, low: 5 }],
  ['signed hex text', 'metrics: { v: { at: 0, length: 4, type: hex, signed: true } }', ascii('FF85'), { v: -123 }],
  [
    'an enumeration',
    'metrics: { a: { at: 0, enum: &e { 1: idle } }, b: { at: 1, enum: *e } }',
    '0107',
    { a: 'idle', b: 7 },
  ],
  [
    'a group whose count is in the frame, and a field behind it',
    `fields: { cells: { at: 0 } }
repeat:
  - { count: cells, from: 1, step: 2, metrics: { "cell{n}": { at: 0, type: uint16, scale: 0.001, unit: V } } }
  - { count: 1, from: 1 + 2 * cells, metrics: { soc: { at: 0 } } }`,
    '020ce50ce650',
    { cell1: '3.301 V', cell2: '3.302 V', soc: 80 },
  ],
  [
    'a time from the frame',
    'fields: { at: { at: 0, type: uint32 } }\ntime: at\nmetrics: { v: { at: 4 } }',
    '6968d74007',
    { v: '7 at 2026-01-15T12:02:08.000Z' },
  ],
  [
    'text with its bytes swapped',
    'metrics: { v: { at: 0, type: text, length: 6, byteOrder: little } }',
    ascii('iGhtbu'),
    { v: 'Github' },
  ],
])('%s', async (_, keys, hex, readings) => {
  const heard = listener(await described(keys))(fromHex(hex));
  expect([Object.fromEntries(heard.readings), heard.errors]).toEqual([readings, []]);
});

test.each([
  ['metrics: { v: { at: 0, time: 0 }, w: { at: 1 } }', '0001', 'BAD_TIME'],
  ['metrics: { v: { at: 0, type: bcd }, w: { at: 1 } }', '1a01', 'BAD_VALUE'],
  ['metrics: { v: { at: 0, value: 1 / raw }, w: { at: 1 } }', '0001', 'NOT_A_NUMBER'],
  [
    'metrics: { v: { at: 0, time: "date(2026, raw0, 1, 0, 0, 0)" }, w: { at: 1 } }\nconstants: { raw0: 13 }',
    '0001',
    'BAD_TIME',
  ],
  ['metrics: { w: { at: 1 } }\nrepeat: { count: w * 5000, metrics: { "v{n}": { at: 0 } } }', '0001', 'BAD_VALUE'],
])('%s gives an error for %s, and the other value', async (keys, hex, error) => {
  expect(listener(await described(keys))(fromHex(hex))).toEqual({ readings: [['w', 1]], errors: [error] });
});

test.each([
  [
    'metrics:\n  volts: { at: 0 }\n  b: { value: volt * 2 }',
    /line 9: .*b.value: there is no field "volt"; did you mean "volts"/,
  ],
  ['metrics:\n  a: { value: b }\n  b: { value: a }', /line 9: .*depends on itself/],
  ['metrics:\n  a: { at: 0, type: uint16 }\n  b: { at: 1, type: uint16 }', /line 9: .*overlaps/],
  [
    'metrics:\n  a: { at: 0 }\n  b: { at: 3, type: uint16 }',
    /line 9: .*b.at: lies outside the payload, which has 4 bytes/,
  ],
  ['repeat:\n  count: 2\n  metrics: { "c{n}": { at: 0, type: uint16 } }', /line 9: .*overlaps the next item/],
  ['repeat:\n  count: 5\n  metrics: { "c{n}": { at: 0 } }', /line 8: .*outside the payload/],
  ['repeat:\n  count: 2\n  metrics: { "c{n}": { pattern: x } }', /line 9: .*the same in every item/],
  ['messages:\n  - frame: nmea', /line 8: .*frame/],
  ['commands:\n  go:\n    description: x\n    text: "GO {sped}"', /line 10: .*\{sped\} is not among its params/],
  ['poll:\n  - { every: 1s, hex: "01" }\n  - { every: 1s, hex: "0g" }', /line 9: .*is not bytes in hex/],
  ['onOpen:\n  text: "{x}"', /line 8: .*is not among its params/],
])('%j is refused at its line', async (keys, message) => {
  await expect(described(keys, '{ start: 0xAA, size: 6, checksum: sum8 }')).rejects.toThrow(message);
});

test.each([
  ['fletcher16', 'abcde', 'f0c8'],
  ['fletcher8', '\x06\x01\x03\x00\x01\x07\x01', '1351'],
  ['crc24q', '123456789', 'cde703'],
  [{ type: 'sum16', negate: true, skip: 1 }, '\xdd\x03\x00', 'fffd'],
  [{ type: 'sum8', mask: 0x7f, skipEnd: 1 }, '\x80\x05\x09', '05'],
  [{ type: 'sum8', skipEnd: 1, mask: 0x3f, add: 0x20 }, 'IINST 002 ', '59'],
  [{ type: 'sum8', xor: 0xff }, '\x01\x02', 'fc'],
])('the checksum %j of %j is %s', (checksum, text, hex) => {
  expect(toHex(customCodec({ silence: '10ms', checksum }).encode(fromText(text))).slice(text.length * 2)).toBe(hex);
});

test('flags see all 64 bits', async () => {
  const link = await described('fields: { s: { at: 0, type: uint64, flags: { 0: [A, a], 1: [B, b], 63: [C, c] } } }');
  expect(listener(link)(fromHex('8000000000000002')).errors).toEqual(['B', 'C']);
});

test("a logger's samples are one series, and twins of one time are two", async () => {
  const hear = async (time) =>
    listener(await described(`repeat: { count: 2, time: ${time}, metrics: { level: { at: 0, unit: m } } }`))(
      fromHex('0102'),
    ).readings.map((reading) => reading.join(' ').replace(/at .*T|:00.000Z/g, ''));
  expect(await hear('1768478400 + n * 60')).toEqual(['level 1 m 12:01', 'level 2 m 12:02']);
  expect(await hear(1_768_478_400)).toEqual(['level 1 m 12:00', 'level-2 2 m 12:00']);
});
