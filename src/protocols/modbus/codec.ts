import { at, concat, fromHexDigits, fromText, sum, toHex, view } from '../bytes.ts';
import { checksumOf } from '../checksums.ts';
import { type Framing, NOISE, type Scan, skipToMark } from '../framing.ts';

export interface ModbusMessage {
  type: 'request' | 'reply';
  address: number;
  /** With bit 7 set for an exception. */
  function: number;
  data: Uint8Array;
  /** Only in Modbus TCP. */
  transaction?: number;
}

export const PROTOCOLS = ['rtu', 'tcp', 'ascii'] as const;
export type Protocol = (typeof PROTOCOLS)[number];
/** A maker's own function codes, each with the length of its reply's data. */
export type PrivateFunctions = Record<number, number>;

export const READ = { coil: 1, discrete: 2, holding: 3, input: 4 };
export const WRITE = { coil: 5, register: 6, coils: 15, registers: 16 };
export const EXCEPTION = 0x80;

const crc = checksumOf('crc16-modbus').of;
export const MAX_PDU = 253;
const [COLON, CR, LF] = [0x3a, 0x0d, 0x0a];
const MAX_ASCII = 2 * (MAX_PDU + 2) + 3;

export const words = (...values: number[]): number[] => values.flatMap((value) => [value >> 8, value & 255]);
export const wordAt = (bytes: Uint8Array, index: number): number => (at(bytes, index) << 8) | at(bytes, index + 1);

export function packBits(bits: boolean[]): Uint8Array {
  const bytes = new Uint8Array(Math.ceil(bits.length / 8));
  for (const [index, bit] of bits.entries()) bytes[index >> 3] = at(bytes, index >> 3) | (Number(bit) << (index & 7));
  return bytes;
}

export const bitAt = (bytes: Uint8Array, index: number): number => (at(bytes, index >> 3) >> (index & 7)) & 1;

/** A `transaction` makes it Modbus TCP. */
export function encodeModbus(message: Omit<ModbusMessage, 'type'>, protocol?: Protocol): Uint8Array {
  const { address, function: code, data, transaction } = message;
  const body = concat([address, code], data);
  if (protocol === 'ascii') return fromText(`:${toHex(concat(body, [-sum(body) & 255])).toUpperCase()}\r\n`);
  return transaction === undefined
    ? concat(body, words(crc(body)).reverse())
    : concat(words(transaction, 0, body.length), body);
}

/** The length of an RTU frame by its function code: 0 if there is no such frame, undefined if it is too early to tell. */
function rtuLength(
  type: ModbusMessage['type'],
  own: PrivateFunctions,
  bytes: Uint8Array,
  start: number,
): number | undefined {
  const code = at(bytes, start + 1);
  const known = code & 0x7f;
  const several = known === WRITE.coils || known === WRITE.registers;
  const declared = own[known];
  if (declared !== undefined) return type === 'request' ? 0 : code >= EXCEPTION ? 5 : declared + 4;
  if (known === 0 || (known > WRITE.register && !several)) return 0;
  if (code >= EXCEPTION) return type === 'reply' ? 5 : 0;
  const countAt = type === 'reply' ? code <= READ.input && 2 : several && 6;
  if (!countAt) return 8;
  const count = bytes[start + countAt];
  return count === undefined ? undefined : count === 0 || count > 250 ? 0 : countAt + count + 3;
}

/** Frames are found by length and CRC, since the silence between them does not survive USB or TCP. */
function scanRtu(
  types: ModbusMessage['type'][],
  own: PrivateFunctions,
  bytes: Uint8Array,
  start: number,
  idle: boolean,
): Scan<ModbusMessage> {
  if (start + 2 > bytes.length) return idle ? { length: 1, reason: NOISE } : undefined;
  let reason = NOISE;
  for (const type of types) {
    const length = rtuLength(type, own, bytes, start);
    if (length === 0) continue;
    if (length === undefined || start + length > bytes.length) {
      if (!idle) return undefined;
      if (reason === NOISE) reason = 'incomplete';
    } else if (crc(bytes, start, start + length) !== 0) reason = 'checksum';
    else {
      const payload = view(bytes, start + 1, start + length - 2);
      return {
        length,
        payload,
        message: { type, address: at(bytes, start), function: at(payload, 0), data: view(payload, 1, payload.length) },
      };
    }
  }
  return { length: 1, reason };
}

function scanTcp(type: ModbusMessage['type'], bytes: Uint8Array, start: number, idle: boolean): Scan<ModbusMessage> {
  if (start + 8 > bytes.length) return idle ? { length: 1, reason: NOISE } : undefined;
  const size = wordAt(bytes, start + 4);
  if (wordAt(bytes, start + 2) !== 0 || size < 3 || size > MAX_PDU + 1) return { length: 1, reason: NOISE };
  if (start + 6 + size > bytes.length) return idle ? { length: 1, reason: 'incomplete' } : undefined;
  const payload = view(bytes, start + 7, start + 6 + size);
  const message = {
    type,
    transaction: wordAt(bytes, start),
    address: at(bytes, start + 6),
    function: at(payload, 0),
    data: view(payload, 1, payload.length),
  };
  return { length: 6 + size, payload, message };
}

function scanAscii(type: ModbusMessage['type'], bytes: Uint8Array, start: number, idle: boolean): Scan<ModbusMessage> {
  if (bytes[start] !== COLON) return skipToMark(bytes, start, COLON);
  let end = start + 1;
  while (end < bytes.length && end - start < MAX_ASCII && bytes[end] !== LF && bytes[end] !== COLON) end++;
  if (end - start === MAX_ASCII) return { length: end - start, reason: 'overflow' };
  if (end === bytes.length && !idle) return undefined;
  if (bytes[end] !== LF) return { length: end - start, reason: 'incomplete' };
  const [length, digitsEnd] = [end + 1 - start, bytes[end - 1] === CR ? end - 1 : end];
  const body = (digitsEnd - start) % 2 === 1 && fromHexDigits(bytes, start + 1, digitsEnd);
  if (!body || body.length < 3) return { length, reason: 'format' };
  if (sum(body) & 255) return { length, reason: 'checksum' };
  const payload = view(body, 1, body.length - 1);
  const message = { type, address: at(body, 0), function: at(body, 1), data: view(payload, 1, payload.length) };
  return { length, payload, message };
}

/** `expected` is what this end usually hears; on RTU the other kind is understood too. */
export function modbusFraming(
  protocol: Protocol,
  expected: ModbusMessage['type'],
  own: PrivateFunctions = {},
): Framing<ModbusMessage> {
  const types: ModbusMessage['type'][] = expected === 'reply' ? ['reply', 'request'] : ['request', 'reply'];
  if (protocol === 'ascii')
    return { maxLength: MAX_ASCII, scan: (bytes, start, idle) => scanAscii(expected, bytes, start, idle) };
  return {
    maxLength: MAX_PDU + 7,
    scan: (bytes, start, idle) =>
      protocol === 'rtu' ? scanRtu(types, own, bytes, start, idle) : scanTcp(expected, bytes, start, idle),
  };
}
