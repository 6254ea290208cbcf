import { allocate, at, concat, sum, view } from '../bytes.ts';
import type { CanFrame } from '../can/frame.ts';
import { refusal } from '../faults.ts';
import { type Framing, NOISE, rejectFrame, type Scan } from '../framing.ts';
import { writeNumber } from '../mapping/numbers.ts';
import type { ByteOrder } from '../options.ts';

export interface Usb2xDialect {
  countEscapes: boolean;
  byteOrder: ByteOrder;
  receptionTime: boolean;
}

export type Usb2xMessage =
  | { type: 'ack' | 'nak' }
  | { type: 'packet'; packetId: number; data: Uint8Array }
  | { type: 'can'; packetId: number; error: number; time?: number; frame?: CanFrame };

export const PACKET = {
  canWrite: 0x33,
  canRead: 0x34,
  spiWrite: 0x38,
  rs485Write: 0x3b,
  rs485Read: 0x3c,
  canBitrate: 0x52,
  spiInit: 0x54,
  rs485Bitrate: 0x55,
};
/** A reply's id is its request's plus this. */
export const REPLY = 0x10;
export const CAN_BITRATES = [20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
export const FIRST_CAN_BITRATE_CODE = 2;
export const RS485_BITRATES = [9600, 14_400, 19_200];
/** What the adapter holds in each direction. */
export const RS485_BUFFER = 30;

const STX = 0x02;
const ETX = 0x03;
const DLE = 0x10;
export const ACK = 0x06;
export const NAK = 0x15;

const isControl = (byte: number): boolean =>
  byte <= NAK && (byte === STX || byte === ETX || byte === ACK || byte === DLE || byte === NAK);
const nibbles = (value: number): number[] => [0xf0 | ((value >> 4) & 15), 0xf0 | (value & 15)];

/** -1 unless both bytes are F0 plus a nibble. */
function fromNibbles(bytes: Uint8Array, index: number): number {
  return (at(bytes, index) & at(bytes, index + 1)) < 0xf0
    ? -1
    : ((at(bytes, index) & 15) << 4) | (at(bytes, index + 1) & 15);
}

export function encodePacket(
  packetId: number,
  payload: Uint8Array,
  { countEscapes }: Pick<Usb2xDialect, 'countEscapes'>,
): Uint8Array {
  const escaped = Uint8Array.from([...payload].flatMap((byte) => (isControl(byte) ? [DLE, byte] : [byte])));
  const counted = countEscapes ? escaped : payload;
  if (counted.length > 255) throw refusal(`a packet holds 255 bytes, not ${counted.length}`);
  return concat([STX, packetId, ...nibbles(counted.length)], escaped, [
    ...nibbles(packetId + counted.length + sum(counted)),
    ETX,
  ]);
}

export function encodeCanFrame({ id, extended, remote, data }: CanFrame, byteOrder: ByteOrder): Uint8Array {
  return concat(
    writeNumber(id + Number(extended) * 2 ** 31 + Number(remote) * 2 ** 30, { type: 'uint32', byteOrder }),
    data,
  );
}

function uint32(bytes: Uint8Array, index: number, byteOrder: ByteOrder): number {
  return Buffer.prototype[byteOrder === 'big' ? 'readUInt32BE' : 'readUInt32LE'].call(bytes, index);
}

export function decodeCanFrame(bytes: Uint8Array, start: number, byteOrder: ByteOrder): CanFrame {
  const word = uint32(bytes, start, byteOrder);
  const extended = word >= 2 ** 31;
  return {
    id: word & (extended ? 0x1fffffff : 0x7ff),
    extended,
    remote: (word & (1 << 30)) !== 0,
    data: view(bytes, start + 4, bytes.length),
  };
}

function interpret(packetId: number, data: Uint8Array, { byteOrder, receptionTime }: Usb2xDialect): Usb2xMessage {
  if (packetId !== PACKET.canRead + REPLY) return { type: 'packet', packetId, data };
  if (data.length < 2) return { type: 'can', packetId, error: data[0] ?? 0 };
  const start = receptionTime ? 5 : 1;
  if (data.length < start + 4 || data.length > start + 12) return { type: 'packet', packetId, data };
  const time = receptionTime ? uint32(data, 1, byteOrder) : undefined;
  return { type: 'can', packetId, error: at(data, 0), time, frame: decodeCanFrame(data, start, byteOrder) };
}

function scanPacket(bytes: Uint8Array, start: number, dialect: Usb2xDialect): Scan<Usb2xMessage> {
  if (start + 4 > bytes.length) return undefined;
  const packetId = at(bytes, start + 1);
  const size = fromNibbles(bytes, start + 2);
  if (size < 0 || isControl(packetId)) return { length: 1, reason: 'format' };

  let end = start + 4;
  let escapes = 0;
  for (let counted = 0; counted < size; counted++, end++) {
    if (end + 1 >= bytes.length) return undefined;
    if (!isControl(at(bytes, end))) continue;
    if (bytes[end] !== DLE || !isControl(at(bytes, end + 1))) return rejectFrame(bytes, start, end, STX, 'format');
    end++;
    escapes++;
    if (dialect.countEscapes) counted++;
  }
  if (end + 3 > bytes.length) return undefined;
  if (bytes[end + 2] !== ETX) return rejectFrame(bytes, start, end, STX, 'format');
  const total = packetId + size + sum(bytes, start + 4, end) - (dialect.countEscapes ? 0 : escapes * DLE);
  if (fromNibbles(bytes, end) !== (total & 255)) return rejectFrame(bytes, start, end + 3, STX, 'checksum');

  const payload = allocate(end - start - 4 - escapes);
  for (let i = start + 4, out = 0; i < end; i++) payload[out++] = at(bytes, bytes[i] === DLE ? ++i : i);
  return { length: end + 3 - start, payload, message: interpret(packetId, payload, dialect) };
}

export function usb2xFraming(dialect: Usb2xDialect): Framing<Usb2xMessage> {
  const payload = new Uint8Array(0);
  return {
    maxLength: 4 + 2 * 255 + 3,
    scan(bytes, start, idle) {
      const byte = bytes[start];
      if (byte === STX)
        return (
          scanPacket(bytes, start, dialect) ??
          (idle ? rejectFrame(bytes, start, bytes.length, STX, 'incomplete') : undefined)
        );
      if (byte === ACK || byte === NAK) return { length: 1, payload, message: { type: byte === ACK ? 'ack' : 'nak' } };
      if (byte !== DLE) return { length: 1, reason: NOISE };
      // In the rest of a damaged packet, an escaped 06 is no ACK.
      if (start + 1 === bytes.length) return idle ? { length: 1, reason: NOISE } : undefined;
      return { length: bytes[start + 1] === STX ? 1 : 2, reason: NOISE };
    },
  };
}
