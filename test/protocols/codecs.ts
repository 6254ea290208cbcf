import fc from 'fast-check';
import { concat, fromText } from '../../src/protocols/bytes.ts';
import { CustomCodec } from '../../src/protocols/custom/codec.ts';
import { framingSchema } from '../../src/protocols/custom/frame-format.ts';
import { encodeEurobot, eurobotFraming } from '../../src/protocols/eurobot/codec.ts';
import { encodeModbus, modbusFraming } from '../../src/protocols/modbus/codec.ts';
import { encodeSlcan, slcanFraming } from '../../src/protocols/slcan/codec.ts';
import { candumpFraming, frameText } from '../../src/protocols/socketcan/candump.ts';
import { encodeStxEtx, stxEtxFraming } from '../../src/protocols/stx-etx/codec.ts';
import { encodeTelegram, telegramFraming } from '../../src/protocols/telegram/codec.ts';
import { encodePacket, usb2xFraming } from '../../src/protocols/usb2x/codec.ts';

export const DIALECT = { countEscapes: false, byteOrder: 'big', receptionTime: true };
export const customCodec = (format) => new CustomCodec(framingSchema.parse(format));

const bytes = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength, size: 'max' });
const text = fc.stringMatching(/^[A-Z0-9,.= ]{1,40}$/).map(fromText);
const registers = bytes(2, 60).map((data) => concat([3, data.length], data));

const canData = fc.oneof(bytes(0, 8), bytes(12, 12), bytes(64, 64));
const canFrame = (data) => ({
  id: 0x181,
  extended: data.length % 2 > 0,
  data,
  fd: data.length > 8 ? 'plain' : undefined,
});

const custom = (format, payload, checked) => ({
  framing: () => customCodec(format),
  encode: (data) => customCodec(format).encode(data),
  payload,
  checked,
});
const usb2x = (dialect) => ({
  framing: () => usb2xFraming(dialect),
  encode: (data) => encodePacket(0x48, data, dialect),
  payload: bytes(0, 120),
  checked: true,
});
const modbus = (protocol, transaction, checked) => ({
  framing: () => modbusFraming(protocol, 'reply'),
  encode: (pdu) => encodeModbus({ address: 7, function: pdu[0], data: pdu.subarray(1), transaction }, protocol),
  payload: registers,
  checked,
});

const TWO_KINDS = [
  { name: 'text', start: '$', end: '\r\n', checksum: { type: 'xor', format: 'hex', mark: '*' } },
  { name: 'binary', start: [0xb5, 0x62], length: { at: 2, type: 'uint16' }, checksum: 'fletcher8' },
];

/** `checked` says that a damaged frame never costs the one behind it. */
export const CODECS = {
  telegram: { framing: () => telegramFraming, encode: encodeTelegram, payload: bytes(0, 99), checked: true },
  usb2x: usb2x(DIALECT),
  'usb2x, counting escapes': usb2x({ ...DIALECT, countEscapes: true }),
  eurobot: {
    framing: () => eurobotFraming,
    encode: (data) => encodeEurobot(0xaa, data),
    payload: bytes(0, 222),
    checked: true,
  },
  'stx-etx': { framing: () => stxEtxFraming(64), encode: encodeStxEtx, payload: text, checked: true },
  slcan: {
    framing: () => slcanFraming,
    encode: (data) => encodeSlcan(canFrame(data)),
    payload: canData,
    checked: false,
  },
  socketcan: {
    framing: () => candumpFraming,
    encode: (data) => fromText(`(1798180000.123456) can0 ${frameText(canFrame(data))}\n`),
    payload: canData,
    checked: false,
  },
  'modbus rtu': modbus('rtu', undefined, true),
  // It has no checksum, and relies on TCP to damage nothing.
  'modbus tcp': modbus('tcp', 0x1234, undefined),
  'modbus ascii': modbus('ascii', undefined, true),
  'custom lines': custom({ end: '\n' }, text, false),
  'custom NMEA': custom({ start: '$', end: '\r\n', checksum: { type: 'xor', format: 'hex', mark: '*' } }, text, true),
  'custom with a length': custom(
    { start: [0xaa, 0x55], length: { at: 1, type: 'uint16' }, checksum: 'crc16-modbus' },
    bytes(1, 80),
    true,
  ),
  'custom of fixed size': custom({ size: 12, checksum: 'crc32' }, bytes(8, 8), true),
  'custom SLIP': custom(
    { start: 0xc0, end: 0xc0, escape: { byte: 0xdb, map: { 192: 0xdc, 219: 0xdd } } },
    bytes(1, 80),
    true,
  ),
  'custom with a length and escapes': custom(
    { start: 0x7e, length: {}, escape: { byte: 0x7d, xor: 0x20 }, checksum: 'crc16-x25' },
    bytes(0, 80),
    true,
  ),
  'custom with a checksum after the end': custom(
    {
      start: '/',
      end: '\n!',
      trailer: '\n',
      checksum: { type: 'crc16-arc', format: 'hex', includeStart: true, afterEnd: true, unpadded: true },
    },
    text,
    true,
  ),
  'custom with a checksum that may look like a mark': custom(
    { start: '(', end: '\r', checksum: { type: 'crc16-xmodem', includeStart: true } },
    text,
    true,
  ),
  'custom in hex digits': custom(
    { start: ':', end: '\n', encoding: 'hex', checksum: { type: 'lrc', add: 0x55 } },
    bytes(1, 40),
    true,
  ),
  'custom with its length twice': custom(
    { start: 0x68, length: { twice: true, mark: 0x68 }, checksum: { type: 'sum8', skip: 3 }, end: 0x16 },
    bytes(0, 80),
    true,
  ),
  'custom of two kinds': {
    framing: () => customCodec(TWO_KINDS),
    encode: (data) => customCodec(TWO_KINDS[data[0] < 0x80 ? 0 : 1]).encode(data),
    payload: fc.oneof(
      text,
      bytes(0, 80).map((data) => concat([0x80, 1], data)),
    ),
    checked: true,
  },
};
