import { expect, test } from 'vitest';
import { fromHex } from '../../src/protocols/bytes.ts';
import { faultsInDm1 } from '../../src/protocols/j1939/dm1.ts';
import { hearing, TRUCK } from './bus.ts';

const CONFIGURATION = [
  '1CECFF00#20140003FFE3FE00',
  '1CEBFF00#01C012FFFFFFFFFF',
  '1CEBFF00#02FFFFFFFFFFFFFF',
  '1CEBFF00#03FFFFFFFF6009FF',
];
const CONFIGURED = { IdleSpeed: '600 rpm', ReferenceTorque: '2400 Nm' };

test('a group is read from any source, at any priority and for any destination', async () => {
  const hear = await hearing(TRUCK);
  expect(hear('18F00417#F1FFFF401FFFFFFF')).toEqual({ TorqueMode: 1, EngineSpeed: '1000 rpm' });
  expect(hear('0C000003#FD401FFFFFFFFFFF')).toEqual({ Control: 1, Wanted: '1000 rpm' });
  expect(hear('19F00417#F1FFFF401FFFFFFF')).toEqual({});
  expect((await hearing(TRUCK, { j1939: false }))('18F00417#F1FFFF401FFFFFFF')).toEqual({});
});

test('two sources of one group are kept apart', async () => {
  const frames = ['18FEEE00#82FFFFFFFFFFFFFF', '18FEEE01#78FFFFFFFFFFFFFF', '18FEEE02#6EFFFFFFFFFFFFFF'];
  const both = await hearing(TRUCK);
  expect([both(...frames), both(frames[1])]).toEqual([
    { Coolant: '90 °C', 'Coolant-2': '80 °C', 'Coolant-3': '70 °C', errors: ['J1939_SEVERAL_SOURCES'] },
    { 'Coolant-2': '80 °C' },
  ]);
  expect((await hearing(TRUCK, { sourceAddress: 1 }))(...frames)).toEqual({ Coolant: '80 °C' });
  const modules = [1, 2]
    .map((n) => `BO_ ${0x98ff0000 + n} Module${n}: 8 X\n SG_ V : 0|8@1+ (1,0) [0|0] "" X\n`)
    .join('');
  expect((await hearing(modules, { j1939: true }))('0CFF0002#07', '18FF0003#08')).toEqual({ 'Module2.V': 7 });
});

test.each([
  ['EF00', 0x98efff21],
  ['FF10', 0x98ff1021],
  ['1FF10', 0x99ff1021],
])('the proprietary group %s is read only from the sender that the file names', async (_, id) => {
  const file = (own) => `BO_ ${own} Mine: 8 X\n SG_ V : 0|8@1+ (1,0) [0|0] "" X\n`;
  const from = (source) => `${((id & 0x1fffff00) + source).toString(16)}#07`;
  const heard = async (dbc, source, keys) => (await hearing(dbc, { j1939: true, ...keys }))(from(source)).V;
  expect([
    await heard(file(id), 0x21),
    await heard(file(id), 0x22),
    await heard(file(id - 0x21 + 254), 0x22),
    await heard(file(id), 0x22, { sourceAddress: 0x22 }),
    await heard(TRUCK + file(id), 0x22, { sourceAddress: 0x22 }),
  ]).toEqual([7, undefined, 7, 7, undefined]);
});

test.each([
  [2, 0x1, 0x2, 0x3],
  [3, 0x5, 0x6, 0x7],
  [4, 0xd, 0xe, 0xf],
  [10, 0x3fa, 0x3fe, 0x3ff],
  [12, 0xfaf, 0xfe0, 0xff0],
  [20, 0xfafff, 0xfe123, 0xff123],
])('a signal of %i bits has its marks', async (length, highest, error, absent) => {
  const hear = await hearing(`BO_ ${0x98fef1fe} M: 8 X\n SG_ V : 0|${length}@1+ (1,0) [0|0] "" X\n`, { j1939: true });
  const frame = (raw) => `18FEF100#${Buffer.from(Uint32Array.of(raw).buffer).toString('hex')}`;
  expect([highest, error, absent].map((raw) => hear(frame(raw)))).toEqual([
    { V: highest },
    { errors: ['J1939_ERROR'] },
    {},
  ]);
});

test('two messages of one id are both read', async () => {
  const more = `${TRUCK}BO_ 2566844158 Mine: 8 X\n SG_ Fuel : 8|8@1+ (1,0) [0|0] "" X`;
  expect((await hearing(more))('18FEEE00#8207FFFFFFFFFFFF')).toEqual({ Coolant: '90 °C', Fuel: 7 });
});

test('values that are no measurements give no reading, and a fault is told when it begins', async () => {
  const hear = await hearing(TRUCK);
  const speed = (bytes) => `0CF00400#FFFFFF${bytes}FFFFFF`;
  expect(['FFFA', '00FB', 'FFFF', '00FF'].map((bytes) => hear(speed(bytes)))).toEqual([
    { EngineSpeed: '8031.875 rpm' },
    {},
    {},
    {},
  ]);
  expect(hear(speed('00FE'), speed('12FE'))).toEqual({ errors: ['J1939_ERROR'] });
  expect(['FB', 'FF', 'FE'].map((gear) => hear(`0CF00503#${gear}`))).toEqual([
    { Gear: 'Park' },
    {},
    { errors: ['J1939_ERROR'] },
  ]);
});

test('broadcasts of two sources interleave, and a text ends at its star', async () => {
  const vin = ['1CECFF17#20090002FFECFE00', '1CEBFF17#0157495245303132', '1CEBFF17#02332AFFFFFFFFFF'];
  const mixed = CONFIGURATION.flatMap((frame, index) => [frame, vin[index] ?? []].flat());
  expect((await hearing(TRUCK))(...mixed)).toEqual({ ...CONFIGURED, Vin: 'WIRE0123' });
});

test.each([
  ['a lost packet', CONFIGURATION.toSpliced(2, 1)],
  ['a repeated packet', CONFIGURATION.toSpliced(2, 0, CONFIGURATION[1])],
  ['a lost announcement', CONFIGURATION.slice(1)],
  ['a short packet', CONFIGURATION.with(1, '1CEBFF00#01C012')],
  ['a long pause', CONFIGURATION.map((frame, index) => `(${index < 2 ? 1 : 9}.000000) can0 ${frame}`)],
])('a broadcast with %s gives nothing, and the next is whole', async (_, frames) => {
  const hear = await hearing(TRUCK);
  expect([hear(...frames), hear(...CONFIGURATION)]).toEqual([{}, CONFIGURED]);
});

test('each fault of DM1 is told when it begins, also without a DBC file', async () => {
  const hear = await hearing('', { dbc: undefined, j1939: true });
  const [none, one] = ['18FECA00#00FF00000000FFFF', '18FECA00#04FF6E000001FFFF'];
  const two = ['1CECFF00#200A0002FFCAFE00', '1CEBFF00#0104FF6E00000100', '1CEBFF00#02F0E305FFFFFFFF'];
  expect(hear(none, '18FECA00#FFFFFFFFFFFFFFFF')).toEqual({});
  expect(hear(one, '18FECA00#04', one, ...two, ...two).errors).toEqual(['SPN_110_FMI_0', 'SPN_520192_FMI_3']);
  expect(hear(one.replace('CA00', 'CA03'), none, one).errors).toEqual(['SPN_110_FMI_0', 'SPN_110_FMI_0']);
  expect(faultsInDm1(fromHex('04FF6E001002FFFF'), 3, new Map([[110, 'Coolant']]))).toEqual([
    {
      code: 'SPN_110_FMI_16',
      name: 'SPN_110_FMI_16',
      description: 'Coolant at address 3: well above its normal range',
      value: 2,
    },
  ]);
});
