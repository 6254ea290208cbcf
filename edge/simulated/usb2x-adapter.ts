import { asBuffer, at, concat, NO_BYTES } from '../../src/protocols/bytes.ts';
import type { CanFrame } from '../../src/protocols/can/frame.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { writeNumber } from '../../src/protocols/mapping/numbers.ts';
import * as usb from '../../src/protocols/usb2x/codec.ts';
import { withSum } from '../../src/protocols/usb2x/tmcl.ts';
import { drift, SimulatedDevice } from './simulated-device.ts';
import { TmclMotor } from './tmcl-motor.ts';

const { PACKET } = usb;
const CAN_BUFFER = 20;
const NAMES = new Map(
  Object.entries(PACKET).map(([name, id]) => [id, name.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)]),
);

/** The adapter, with a motor controller on CAN and one on RS485, a pump that sends on CAN, and an SPI chip that inverts. */
export class Usb2xAdapter extends SimulatedDevice {
  /** Added to the pump's pressure. */
  surgeBar = (): number => 0;
  canBitrate: number | undefined;
  rs485Bitrate: number | undefined;
  /** So many of the next packets get a NAK. */
  refusePackets = 0;
  readonly motors = { can: new TmclMotor(), rs485: new TmclMotor() };
  /** All that went out on RS485; a write to a full buffer loses its end. */
  readonly rs485Sent: number[] = [];
  readonly #dialect: usb.Usb2xDialect;
  readonly #decoder: Decoder<usb.Usb2xMessage>;
  #spiReady = false;
  #frames: CanFrame[] = [];
  #overflowed = false;
  #rs485: number[] = [];
  #rs485FreeAt = 0;
  #unacknowledged: Uint8Array | undefined;

  /** `traffic` takes the pump's place, and is asked every few milliseconds for the frames that have come from the bus. */
  constructor({
    pumpMs = 500,
    traffic,
    ...dialect
  }: Partial<usb.Usb2xDialect> & { pumpMs?: number; traffic?(): CanFrame[] } = {}) {
    super();
    this.#dialect = { countEscapes: false, byteOrder: 'big', receptionTime: true, ...dialect };
    this.#decoder = new Decoder(usb.usb2xFraming(this.#dialect));
    if (traffic)
      this.every(5, () => {
        for (const { id, data, extended, fd } of traffic()) if (!fd) this.receiveCan(id, data, extended);
      });
    else if (pumpMs) this.every(pumpMs, () => this.receiveCan(0x181, pumpFrame(this.surgeBar())));
  }

  /** A frame arrives from the bus. */
  receiveCan(id: number, data: Uint8Array, extended = false): void {
    if (!this.canBitrate) return;
    if (this.#frames.length < CAN_BUFFER) this.#frames.push({ id, extended, remote: false, data });
    else this.#overflowed = true;
  }

  receiveRs485(bytes: Uint8Array): void {
    if (this.rs485Bitrate) this.#rs485 = [...this.#rs485, ...bytes].slice(0, usb.RS485_BUFFER);
  }

  protected hear(bytes: Uint8Array): void {
    for (const decoded of this.#decoder.push(bytes)) {
      if (!decoded.ok) {
        if (decoded.reason === 'checksum') this.send(Uint8Array.of(usb.NAK));
      } else if (decoded.message.type === 'packet') this.#take(decoded.message.packetId, decoded.payload);
      else if (decoded.message.type === 'ack') this.#unacknowledged = undefined;
      else if (this.#unacknowledged) this.send(this.#unacknowledged);
    }
  }

  #take(packetId: number, payload: Uint8Array): void {
    const refused = this.refusePackets > 0 || !NAMES.has(packetId);
    this.refusePackets = Math.max(0, this.refusePackets - 1);
    this.send(Uint8Array.of(refused ? usb.NAK : usb.ACK));
    if (refused) return;
    this.executed(NAMES.get(packetId) ?? '');
    const reply = this.#obey(packetId, payload);
    this.#unacknowledged = reply && usb.encodePacket(packetId + usb.REPLY, reply, this.#dialect);
    if (this.#unacknowledged) this.send(this.#unacknowledged);
  }

  #obey(packetId: number, payload: Uint8Array): Uint8Array | undefined {
    if (packetId === PACKET.canRead) return this.#nextFrame();
    if (packetId === PACKET.rs485Read) return Uint8Array.from(this.#rs485.splice(0));
    if (packetId === PACKET.spiWrite) return payload.map((byte) => (this.#spiReady ? ~byte : 0));
    if (packetId === PACKET.spiInit) this.#spiReady = true;
    else if (packetId === PACKET.canBitrate)
      this.canBitrate = usb.CAN_BITRATES[at(payload, 0) - usb.FIRST_CAN_BITRATE_CODE];
    else if (packetId === PACKET.rs485Bitrate) this.rs485Bitrate = usb.RS485_BITRATES[at(payload, 0)];
    else if (packetId === PACKET.rs485Write) this.#writeRs485(payload);
    else if (this.canBitrate && payload.length >= 4) {
      const { id, data } = usb.decodeCanFrame(payload, 0, this.#dialect.byteOrder);
      const reply = id === 1 && data.length >= 7 ? this.motors.can.obey(data) : undefined;
      if (reply) this.receiveCan(2, reply);
    }
    return undefined;
  }

  #writeRs485(bytes: Uint8Array): void {
    if (!this.rs485Bitrate) return;
    const byteMs = 10_000 / this.rs485Bitrate;
    const waiting = Math.max(0, Math.floor((this.#rs485FreeAt - performance.now()) / byteMs));
    const taken = bytes.subarray(0, usb.RS485_BUFFER - waiting);
    this.#rs485FreeAt = performance.now() + (waiting + taken.length) * byteMs;
    this.rs485Sent.splice(0, this.rs485Sent.push(...taken) - 4096);
    if (bytes.length !== 9 || bytes[0] !== 1) return;
    const sound = asBuffer(withSum(bytes.subarray(0, 8))).equals(bytes);
    const reply = sound ? this.motors.rs485.obey(bytes.subarray(1)) : concat([1, 1, at(bytes, 1), 0, 0, 0, 0]);
    if (reply) this.receiveRs485(withSum(concat([2], reply)));
  }

  #nextFrame(): Uint8Array {
    const { byteOrder, receptionTime } = this.#dialect;
    const error = Number(this.#overflowed);
    const frame = this.#frames.shift();
    this.#overflowed = false;
    if (!frame) return error ? Uint8Array.of(error) : NO_BYTES;
    const time = receptionTime ? writeNumber(Math.floor(performance.now()), { type: 'uint32', byteOrder }) : NO_BYTES;
    return concat([error], time, usb.encodeCanFrame(frame, byteOrder));
  }
}

export const pump = {
  pressure: (time?: number): number => Math.round(310 + 40 * drift(21_600_000, time) + 12 * drift(31_000, time)) / 100,
  temperature: (time?: number): number =>
    Math.round(410 + 60 * drift(86_400_000, time) + 8 * drift(170_000, time)) / 10,
};

function pumpFrame(surgeBar: number): Uint8Array {
  return concat(
    ...[(pump.pressure() + surgeBar) * 100, pump.temperature() * 10].map((value) =>
      writeNumber(Math.round(value), { type: 'int16' }),
    ),
  );
}
