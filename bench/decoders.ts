import { keepMemorySmall } from '../src/cli/small-memory.ts';
import { concat, fromText } from '../src/protocols/bytes.ts';
import { Decoder } from '../src/protocols/decoder.ts';
import { CODECS } from '../test/protocols/codecs.ts';
import { range } from '../test/support/wait.ts';
import { median, mustEqual } from './measuring.ts';

const CHUNK = 4096;
const counting = (length) => Uint8Array.from(range(length));

/** For each codec a payload of the size that its devices send, and input that keeps starting its longest frame. */
const CASES = {
  telegram: [fromText('42'), fromText('<99')],
  usb2x: [counting(16), Uint8Array.of(0x10, 0x02, 0x44, 0xff, 0xff)],
  eurobot: [fromText('f\xe8\x03\0\0'), Uint8Array.of(0xff)],
  'stx-etx': [fromText('W 1234.5 kg'), Uint8Array.of(0x02)],
  slcan: [counting(8), fromText('t')],
  socketcan: [counting(8), fromText(`can0 123 [8]${' 00'.repeat(300)} x\n`)],
  'modbus rtu': [concat([3, 20], counting(20)), Uint8Array.of(0x03, 0xfa)],
  'modbus tcp': [concat([3, 20], counting(20)), Uint8Array.of(0)],
  'modbus ascii': [concat([3, 20], counting(20)), fromText(':0')],
  'custom NMEA': [fromText('WIMWV,214.8,R,10.5,M,A'), fromText('$')],
  'custom with a length': [counting(16), Uint8Array.of(0xaa, 0x55, 0, 0x03, 0xe0)],
};

/** `framesEach` is how many frames the pattern has to give, if it is clean. `each` sees every frame. */
export function megabytesPerSecond(framing, pattern: Uint8Array, size: number, framesEach?: number, each?) {
  const count = Math.ceil(size / pattern.length);
  const input = Buffer.alloc(count * pattern.length, pattern);
  const rates = range(5).map(() => {
    const [decoder, start] = [new Decoder(framing()), performance.now()];
    let frames = 0;
    const take = (decoded) => {
      for (const frame of decoded) {
        frames += Number(frame.ok);
        each?.(frame);
      }
    };
    for (let at = 0; at < input.length; at += CHUNK) take(decoder.push(input.subarray(at, at + CHUNK)));
    take(decoder.flush());
    if (framesEach) mustEqual('frames decoded', frames, count * framesEach);
    return input.length / (performance.now() - start) / 1000;
  });
  return Number(median(rates).toPrecision(2));
}

export function decoders() {
  keepMemorySmall();
  const results = Object.entries(CASES).map(([name, [payload, worst]]) => {
    const { framing, encode } = CODECS[name];
    const clean = megabytesPerSecond(framing, encode(payload), 20e6, 1);
    return [
      name,
      {
        clean,
        worst: megabytesPerSecond(framing, worst, 250e3),
        worstAtEightTimes: megabytesPerSecond(framing, worst, 2e6),
      },
    ];
  });
  return { decoderMegabytesPerSecond: Object.fromEntries(results) };
}
