import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toHex } from '../../src/protocols/bytes.ts';
import { bytesNeeded, rawReader, writeRaw } from '../../src/protocols/dbc/bits.ts';
import { DbcError } from '../../src/protocols/dbc/database.ts';
import { encodeMessage } from '../../src/protocols/dbc/encode.ts';
import { parseDbc } from '../../src/protocols/dbc/parse.ts';
import { holds } from '../support/property.ts';
import { canLink, hearing, TRUCK, VEHICLE } from './bus.ts';

const DRIVE = '100#1027F83F41000000';
const DRIVEN = { Speed: '100 km/h', Torque: '-62.5 Nm', Gear: 'Reverse', 'Drive.Temperature': '25 °C' };
const message = (...signals) =>
  `BO_ 1 M: 8 X\n${signals.map((signal) => ` SG_ ${signal} (1,0) [0|0] "" X\n`).join('')}`;

test('byte orders, signs, scales, tables, floats, pages and CAN FD', async () => {
  const hear = await hearing(VEHICLE);
  expect(hear(DRIVE)).toEqual(DRIVEN);
  expect(hear('100#0000000200000000').Gear).toBe(2);
  expect(hear('00000200#00CDCC6C40000000')).toEqual({ Page: 0, Voltage: '3.7 V' });
  expect(hear('00000200#0185FF0000000000')).toEqual({ Page: 1, 'Cells.Temperature': '-12.3 °C' });
  expect(hear('00000200#0285FF0000000000')).toEqual({ Page: 2 });
  expect(hear(`400##1${'00'.repeat(12)}${'FF'.repeat(8)}`)).toEqual({ Odometer: '18446744073709551615 m' });
  expect(hear('200#0185FF0000000000', '00000100#1027F83F41000000', '100#R8')).toEqual({});
  expect((await hearing(VEHICLE, { valueTables: false }))(DRIVE).Gear).toBe(15);
});

test('a short frame gives the signals that it holds, and a lasting fault is told once', async () => {
  const hear = await hearing(VEHICLE);
  expect(hear('100#1027F8', '100#1027')).toEqual({ Speed: '100 km/h', errors: ['SHORT_FRAME'] });
  const [nan, good] = ['00000200#000000C07F000000', '00000200#00CDCC6C40000000'];
  expect(hear(nan, nan, good, nan).errors).toEqual(['NOT_A_NUMBER', 'NOT_A_NUMBER']);
});

test('a choice of signals keeps their names, and needs no multiplexer in it', async () => {
  const all = (hear) => Object.keys(hear(DRIVE, '00000200#0185FF0000000000'));
  expect(all(await hearing(VEHICLE, { signals: ['Cells.Temperature', 'Sp*d'] }))).toEqual([
    'Speed',
    'Cells.Temperature',
  ]);
  expect(all(await hearing(VEHICLE, { signals: 'Cells' }))).toEqual(['Page', 'Cells.Temperature']);
  expect(all(await hearing(VEHICLE, { signals: 'Temperature' }))).toEqual(['Drive.Temperature', 'Cells.Temperature']);
});

test('extended multiplexing', async () => {
  const signals = message('A M : 0|8@1+', 'B m2M : 8|8@1+', 'C m0 : 16|8@1+', 'D m1 : 8|8@1+');
  const hear = await hearing(`${signals}SG_MUL_VAL_ 1 C B 0-0, 5-7;\nSG_MUL_VAL_ 1 B A 2-2;`);
  expect(['020609', '020409', '010609'].map((data) => hear(`001#${data}`))).toEqual([
    { A: 2, B: 6, C: 9 },
    { A: 2, B: 4 },
    { A: 1, D: 6 },
  ]);
});

test.each([
  ['CR LF', VEHICLE.replaceAll('\n', '\r\n')],
  ['CR', VEHICLE.replaceAll('\n', '\r')],
  ['a byte-order mark', `\ufeff${VEHICLE}`],
  ['UTF-16', Buffer.from(`\ufeff${VEHICLE}`, 'utf16le')],
  ['Windows-1252 and a closing Ctrl-Z', Buffer.from(`${VEHICLE}\x1a`, 'latin1')],
  ['tabs and no-break spaces', VEHICLE.replaceAll('\n ', '\n\u00a0').replaceAll(' : ', '\t:\t')],
  ['no semicolons', VEHICLE.replace(/ ?;\n(?!over)/g, '\n')],
  [
    'all new symbols on one line',
    VEHICLE.replace(
      '    VAL_\n',
      'NS_DESC_ CM_ BA_DEF_ BA_ CAT_DEF_ CAT_ FILTER BA_DEF_DEF_ EV_DATA_ ENVVAR_DATA_ BS_:\n',
    ),
  ],
  ['an umlaut in a name', `${VEHICLE}BA_ "GenSigStartValue" SG_ 256 Kühlung 1;`],
  ['comments', `// mine\n${VEHICLE.replace('8 Engine', '8 Engine // 50 ms')}`],
  ['a backslash at the end of a text', `CM_ "C:\\";\n${VEHICLE}`],
])('a file with %s', async (_, file) => {
  expect((await hearing(file))(DRIVE)).toEqual(DRIVEN);
});

test('units in Windows-1252 beyond Latin-1, and in a named encoding', async () => {
  const withUnit = (unit) => Buffer.from(`BO_ 1 M: 1 X\n SG_ A : 0|8@1+ (1,0) [0|0] "${unit}" X`, 'latin1');
  expect((await hearing(withUnit('\x89')))('001#07')).toEqual({ A: '7 ‰' });
  expect((await hearing(withUnit('\xa1\xe6'), { encoding: 'gbk' }))('001#07')).toEqual({ A: '7 ℃' });
});

test.each([
  ['0|16@1+', '0|16@2+', 'line 14: a signal needs start, length, byte order and sign'],
  ['(0.5,0)', '(0,5,0)', 'line 15: a signal needs factor and offset, as in (0.1,-40), not "(0,5,0)'],
  [
    ' SG_ Gear',
    ' SG Gear',
    'line 16: "SG Gear : 24|4@1+ (1,0) [0|6] \\"\\" Gateway" is no DBC statement; did you mean "SG_"?',
  ],
  ['BO_ 256', 'BO_ 0x100', 'line 13: a message must be like BO_ 256 Status: 8 Sender, with its id in decimal'],
  ['BO_ 256', 'BO 256', 'line 13: "BO 256 Drive: 8 Engine" is no DBC statement'],
  ['two lines";', 'two lines;', 'line 32: a text in it has no closing quote'],
  ['15 "Reverse"', '15 Reverse', 'line 37: a value table must be like'],
  [' ;\nSIG_VALTYPE_', '\nSIG_VALTYP_', 'line 39: "SIG_VALTYP_ 2147484160 Voltage : 1;" is no DBC statement'],
  ['Voltage : 1', 'Voltage : 2', 'line 39: Voltage has 32 bits'],
  [VEHICLE, 'VERSION ""', 'line 1: it defines no message'],
])('%j written as %j is refused by its line', async (right, wrong, cause) => {
  await expect(canLink(VEHICLE.replace(right, wrong))).rejects.toThrow(`links[0].devices[0].dbc: ./bus.dbc, ${cause}`);
});

test('lines that do not fit the others are doubted, and merge no two signals', async () => {
  const file = `${message('A : 0|8@1+', 'A : 8|8@1+', 'B m1 : 16|8@1+', 'C : 60|8@1+')}VAL_ 1 Gone 0 "x";\nBO_ 1075054137 N: 8 X`;
  expect(parseDbc(file).doubts.map(({ line, message }) => `${line} ${message}`)).toEqual([
    '3 M has another A, so this one is named A-2',
    '4 B is multiplexed, and M does not say by which signal, so it is not read',
    '5 C reaches beyond the 8 bytes of M',
    '6 message 1 has no signal Gone, so this line is not used',
    '7 the id of N has more than 29 bits, so no frame is read as it',
  ]);
  expect((await hearing(file))('001#0102030000000000')).toEqual({ A: 1, 'A-2': 2, errors: ['SHORT_FRAME'] });
});

test.each([
  [
    VEHICLE,
    { signals: ['Gear', 'Sped'] },
    'signals[1]: the DBC file has no signal or message Sped; did you mean "Speed"?',
  ],
  [VEHICLE, { send: 'Heet' }, 'the DBC file has no message Heet; did you mean "Heat"?'],
  [VEHICLE, { send: [{ message: 'Heat', every: '1s' }] }, 'every: is only for remote: true'],
  [VEHICLE, { dbc: './other.dbc' }, 'cannot read ./other.dbc: there is no such file'],
  [VEHICLE, { dbc: undefined, signals: 'Speed' }, 'signals: needs dbc'],
  [VEHICLE, { sourceAddress: 0 }, 'sourceAddress: needs j1939: true'],
  [VEHICLE, { encoding: 'morse' }, 'there is no encoding "morse"'],
  [TRUCK, { send: 'TSC1' }, 'TSC1 has no source address in its id 0x0C00FEFE'],
])('a mistake in the keys is named: %#', async (file, keys, cause) => {
  await expect(canLink(file, keys)).rejects.toThrow(cause);
});

test('pages share a metric only where the unit is the same, and messages of one name never', async () => {
  const page = (n, unit) => ` SG_ Value m${n} : 8|8@1+ (1,0) [0|0] "${unit}" X\n`;
  const pages = await hearing(message('Page M : 0|8@1+') + page(0, 'V') + page(1, 'A') + page(2, 'V'), {
    signals: 'Val*',
  });
  expect(['00', '01', '02'].map((n) => pages(`001#${n}05`))).toEqual([
    { Value: '5 V' },
    { 'Value-2': '5 A' },
    { Value: '5 V' },
  ]);
  const twice = message('A : 0|8@1+') + message('A : 0|8@1+').replace('BO_ 1', 'BO_ 2');
  expect((await hearing(twice))('001#01', '002#02')).toEqual({ 'M-1.A': 1, 'M-2.A': 2 });
  await expect(canLink(twice, { send: 'M' })).rejects.toThrow('has no message M');
});

test('parameters become data, and none is rounded, dropped or made up', () => {
  const [, cells, heat] = parseDbc(VEHICLE).messages;
  const hex = (...given) => toHex(encodeMessage(...given, false));
  expect(hex(heat, { Mode: 'Full', Target: 21.5 })).toBe('0e14c0');
  expect(hex(cells, { Page: 0, Voltage: 3.7 })).toBe('00cdcc6c40000000');
  expect(() => hex(heat, { Mode: 0, Target: 21.3 })).toThrow(
    'Target must be in steps of 0.5; the nearest are 21 and 21.5',
  );
  expect(() => hex(cells, { Page: 1 })).toThrow('Temperature is required');
  expect(() => hex(cells, { Page: 0, Voltage: 1, Temperature: 2 })).toThrow(
    'Temperature is not in the frame at this value of Page',
  );
  const [shared] = parseDbc(message('Word : 0|16@1+', 'Low : 0|8@1+')).messages;
  expect(() => hex(shared, { Word: 258, Low: 3 })).toThrow('Word shares bits with another signal');
});

test('any signal is read as a walk over its bits reads it, and written back alike', async () => {
  const signals = fc.record({
    start: fc.nat(440),
    length: fc.integer({ min: 1, max: 64 }),
    bigEndian: fc.boolean(),
    type: fc.constantFrom('signed', 'unsigned'),
  });
  const data = fc.uint8Array({ minLength: 64, maxLength: 64 });
  await holds(
    fc.property(signals, data, (signal, bytes) => {
      const { start, length, bigEndian, type } = signal;
      const places = [start];
      while (places.length < length) places.push(places.at(-1) + (bigEndian ? (places.at(-1) % 8 ? -1 : 15) : 1));
      const bitAt = (from, place) => (from[place >> 3] >> (place % 8)) & 1;
      const bits = BigInt(
        `0b${(bigEndian ? places : places.toReversed()).map((place) => bitAt(bytes, place)).join('')}`,
      );
      const raw = rawReader(signal)(bytes);
      expect(BigInt(raw)).toBe(type === 'signed' ? BigInt.asIntN(length, bits) : bits);
      expect(bytesNeeded(signal)).toBe((Math.max(...places) >> 3) + 1);
      const inverted = bytes.map((byte) => ~byte);
      writeRaw(signal, raw, inverted);
      const same = Array.from({ length: 512 }, (_, place) => place).filter(
        (place) => bitAt(inverted, place) === bitAt(bytes, place),
      );
      expect(same).toEqual(places.toSorted((a, b) => a - b));
    }),
  );
});

test('a damaged signal is refused by its line, or leaves the other signals as they were', async () => {
  const signalsOf = (text) =>
    parseDbc(text).messages.flatMap(({ signals }) =>
      signals.map(({ line, name, start, length, scale, offset }) => ({ line, name, start, length, scale, offset })),
    );
  const damage = fc.constantFrom('', '"', ';', ' ', '9999999', 'M', '\\', '-');
  const outcomes = { read: 0, refused: 0 };
  await holds(
    fc.property(fc.constantFrom(VEHICLE, TRUCK), fc.nat(), fc.nat(60), fc.nat(6), damage, (whole, n, at, cut, by) => {
      // Other signals need their multiplexer.
      const all = signalsOf(whole).filter(({ name }) => name !== 'Page');
      const { line } = all[n % all.length];
      const damaged = (text) => text.slice(0, 5 + at) + by + text.slice(5 + at + cut);
      const text = whole
        .split('\n')
        .map((text, index) => (index + 1 === line ? damaged(text) : text))
        .join('\n');
      let found;
      try {
        found = signalsOf(text);
      } catch (error) {
        outcomes.refused++;
        return void expect([error instanceof DbcError, error.line]).toEqual([true, line]);
      }
      outcomes.read++;
      expect(found).toEqual(expect.arrayContaining(all.filter((signal) => signal.line !== line)));
    }),
    1000,
  );
  expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(200);
});
