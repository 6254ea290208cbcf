import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { concat, fromHex, fromText } from '../../src/protocols/bytes.ts';
import { BadPayload } from '../../src/protocols/formats/entries.ts';
import { FORMATS } from '../../src/protocols/formats/registry.ts';

const check = (property) => fc.assert(property, { seed: 20_261_222, numRuns: 300 });
const read = (format, bytes) =>
  [...FORMATS[format](bytes)].filter(([, { aside }]) => !aside).map(([key, { value, unit }]) => [key, value, unit]);

const digits = fc.integer({ min: 1 - 2 ** 31, max: 2 ** 31 - 1 });
const rows = (row) => fc.uniqueArray(row, { selector: ([key]) => key, minLength: 1, maxLength: 12 });
const bigEndian = (value, size) =>
  fromHex(
    BigInt.asUintN(size * 8, BigInt(value))
      .toString(16)
      .padStart(size * 2, '0'),
  );

const smlList = (items) => concat(items.length < 16 ? [0x70 + items.length] : [0xf1, items.length - 16], ...items);
const smlValue = (code, unit, scaler, value) =>
  concat(fromHex('77 07 01 00'), [code, 8, 0, 255, 1, 1, 0x62, unit, 0x52, scaler & 255], value, [1]);
const smlFile = (values) =>
  concat(fromHex('76 01 6200 6200 72 630701 77 01 01 01 01'), smlList(values), fromHex('01 01 630000 00'));

/** For each format, payloads together with what they say. */
const SAMPLES = {
  obis: rows(fc.tuple(fc.nat(99), digits)).map((lines) => [
    fromText(lines.map(([code, value]) => `1-0:${code}.8.0(${(value / 1000).toFixed(3)}*kWh)\r\n`).join('')),
    lines.map(([code, value]) => [`1-0:${code}.8.0`, value / 1000, 'kWh']),
  ]),
  'labelled-lines': rows(fc.tuple(fc.stringMatching(/^[A-Z][A-Z#_\d]{0,8}$/), digits)).map((lines) => [
    fromText(lines.map((line) => line.join('\t')).join('\r\n')),
    lines.map(([label, value]) => [label, value, undefined]),
  ]),
  sml: rows(fc.tuple(fc.nat(99), digits, fc.integer({ min: -4, max: 3 }), fc.integer({ min: 4, max: 8 }))).map(
    (values) => [
      smlFile(
        values.map(([code, raw, scaler, n]) => smlValue(code, 30, scaler, concat([0x51 + n], bigEndian(raw, n)))),
      ),
      values.map(([code, raw, scaler]) => [`1-0:${code}.8.0`, Number(`${raw}e${scaler}`), 'Wh']),
    ],
  ),
  mbus: rows(fc.tuple(fc.integer({ min: 1, max: 15 }), digits, fc.nat(7))).map((records) => [
    concat([0x78], ...records.map(([n, raw, power]) => concat([0x84, n, 0x10 + power], bigEndian(raw, 4).reverse()))),
    records.map(([n, raw, power]) => [`volume-s${2 * n}`, Number(`${raw}e${power - 6}`), 'm³']),
  ]),
};

describe.each(Object.entries(SAMPLES))('%s', (format, sample) => {
  test('reads what was written', () => {
    check(fc.property(sample, ([bytes, values]) => void expect(read(format, bytes)).toEqual(values)));
  });

  test('reads or refuses whatever comes, and leaves the payload as it was', () => {
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 6 });
    const mangled = fc.tuple(sample, changes, fc.nat(400)).map(([[bytes], places, cut]) => {
      const copy = Buffer.from(bytes);
      for (const [place, byte] of places) copy[place % copy.length] = byte;
      return copy.subarray(0, cut);
    });
    const property = fc.property(fc.oneof(mangled, fc.uint8Array({ maxLength: 200 })), (bytes) => {
      const before = [...bytes];
      let values = [];
      try {
        values = read(format, bytes);
      } catch (thrown) {
        expect(thrown).toBeInstanceOf(BadPayload);
      }
      expect(values.filter(([, value]) => !['number', 'string'].includes(typeof value))).toEqual([]);
      expect([...bytes]).toEqual(before);
    });
    fc.assert(property, { seed: 20_261_222, numRuns: 2000 });
  });
});

test.each([
  ['BCD', '0c 06 78563412', [['energy', 12_345_678_000, 'Wh']]],
  ['negative BCD', '0a 5a 23f0', [['flow-temperature', -2.3, '°C']]],
  ['BCD with letters', '0a 5a eeee', []],
  ['the marks for an invalid number', '01 5a 80 02 5a 0080 03 13 000080 07 03 0000000000000080', []],
  ['the number beside a mark', '02 5a 0180', [['flow-temperature', -3276.7, '°C']]],
  ['flags with the highest bit', '01 fd17 80', [['error-flags', 128, undefined]]],
  ['a float', '05 2b 0000c03f', [['power', 1.5, 'W']]],
  ['hours', '01 22 02', [['on-time', 7200, 's']]],
  ['a maximum of a tariff and a sub-unit', '91 50 2b 07', [['power-max-t1-u1', 7, 'W']]],
  ['the second table', '02 fd48 fd08', [['voltage', 230.1, 'V']]],
  ['a unit in plain text, with a factor', '02 fc 03 485225 74 2e16', [['humidity', 56.78, '%']]],
  ["a pulse's worth", '01 93 28 0a', []],
  ['a stand-in during an error', '3a 5a 9999', []],
  ["the manufacturer's tail", '0f 04 13 01', []],
  [
    'twins',
    '01 13 01 01 13 02',
    [
      ['volume', 0.001, 'm³'],
      ['volume-2', 0.002, 'm³'],
    ],
  ],
])('M-Bus: %s', (_, hex, values) => {
  expect(read('mbus', fromHex(`78 ${hex}`))).toEqual(values);
});

test.each([
  ['78 04 13 0100', 'a record is cut short'],
  ['73 00', 'only variable data is read'],
  ['7a 01 00 0005 aabb', 'the meter encrypts its data'],
])('M-Bus: %s is refused', (hex, message) => {
  expect(() => read('mbus', fromHex(hex))).toThrow(message);
});

test('SML: four escape bytes in a value come twice, and a list may have 16 items or more', () => {
  const plain = Buffer.from(smlFile([smlValue(1, 30, 0, fromHex('68 000000 1b1b1b1b'))]));
  const at = plain.indexOf(fromHex('1b1b1b1b'));
  const padded = concat(new Uint8Array(4 - (at % 4)), plain.subarray(0, at + 4), plain.subarray(at));
  expect(read('sml', padded)).toEqual([['1-0:1.8.0', 0x1b1b1b1b, 'Wh']]);
  const many = Array.from({ length: 17 }, (_, code) => smlValue(code, 27, 0, fromHex('52 ff')));
  expect(read('sml', smlFile(many)).map(([, value]) => value)).toEqual(Array(17).fill(-1));
});

test('OBIS: the gas of DSMR 3 stands on the next line, and the last entry of a log is no reading', () => {
  const lines = [
    '0-1:24.3.0(260212160000)(00)(60)(1)(0-1:24.2.1)(m3)',
    '(00001.500)',
    '1-0:99.97.0(1)(0-0:96.7.19)(251208152415W)(0000000240*s)',
    '1-0:1.8.0*255(00000012.5*kWh)',
  ];
  const bytes = fromText(lines.join('\r\n'));
  expect(FORMATS.obis(bytes).get('0-1:24.3.0')).toMatchObject({ value: '00001.500', unit: 'm³' });
  expect(read('obis', bytes)).toEqual([['1-0:1.8.0', 12.5, 'kWh']]);
});
