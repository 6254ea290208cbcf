import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { concat, fromHex, fromText, toHex, toJson } from '../../src/protocols/bytes.ts';
import { CHECKSUM_NAMES, checksumOf } from '../../src/protocols/checksums.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeEurobot, eurobotFraming } from '../../src/protocols/eurobot/codec.ts';
import { stxEtxFraming } from '../../src/protocols/stx-etx/codec.ts';
import { encodeFirmwareError, encodeTelegram, telegramFraming } from '../../src/protocols/telegram/codec.ts';
import { encodePacket, usb2xFraming } from '../../src/protocols/usb2x/codec.ts';
import { CODECS, customCodec, DIALECT } from './codecs.ts';
import { VECTORS } from './vectors.ts';

const RUNS = { seed: 20_261_221, numRuns: 300 };

function decode(framing, ...chunks) {
  const decoder = new Decoder(framing);
  return [...chunks.flatMap((chunk) => decoder.push(chunk)), ...decoder.flush()];
}
const payloads = (decoded) => decoded.filter(({ ok }) => ok).map(({ payload }) => toHex(payload));
const reasons = (decoded) => decoded.filter(({ ok }) => !ok).map(({ reason }) => reason);
const bytewise = (bytes) => [...bytes].map((byte) => Uint8Array.of(byte));

describe('known frames', () => {
  const encoders = {
    telegram: (payload, wire) =>
      wire.startsWith('3c303145') ? encodeFirmwareError(payload[1] - 0x30) : encodeTelegram(payload),
    usb2x: (payload, wire) => encodePacket(fromHex(wire)[1], payload, DIALECT),
    eurobot: (payload, wire) => encodeEurobot(fromHex(wire)[1], payload),
  };
  for (const [name, vectors] of Object.entries(VECTORS)) {
    test.each(vectors)(`${name}: %s`, (_, wire, payload) => {
      expect(toHex(encoders[name](fromHex(payload), wire))).toBe(wire);
      for (const chunks of [[fromHex(wire)], bytewise(fromHex(wire))]) {
        const decoder = new Decoder(CODECS[name].framing());
        const decoded = chunks.flatMap((chunk) => decoder.push(chunk));
        expect([payloads(decoded), reasons(decoded), decoder.buffered]).toEqual([[payload], [], 0]);
      }
    });
  }
});

describe.each(Object.entries(CODECS))('%s', (_, { framing, encode, payload: arbitrary, checked }) => {
  const frames = fc.array(arbitrary, { minLength: 1, maxLength: 8 });
  const mess = fc
    .array(
      fc.oneof(
        arbitrary.map(encode),
        arbitrary.map((p) => encode(p).subarray(0, -2)),
        fc.uint8Array(),
      ),
    )
    .map((parts) => concat(...parts));

  test('decodes what it encodes', () => {
    fc.assert(
      fc.property(
        frames,
        (list) => void expect(payloads(decode(framing(), concat(...list.map(encode))))).toEqual(list.map(toHex)),
      ),
      RUNS,
    );
  });

  test('gives the same in any chunking, and accounts for each byte once', () => {
    const property = fc.property(mess, fc.array(fc.nat(600)), (bytes, places) => {
      const cuts = [0, ...places.sort((a, b) => a - b), Number.POSITIVE_INFINITY];
      const whole = decode(framing(), bytes);
      const good = (decoded) => toJson(decoded.filter(({ ok }) => ok));
      for (const chunks of [cuts.slice(1).map((end, i) => bytes.subarray(cuts[i], end)), bytewise(bytes)]) {
        const parts = decode(framing(), ...chunks);
        expect(good(parts)).toBe(good(whole));
        expect(parts.map((part) => toHex(part.bytes)).join('')).toBe(toHex(bytes));
      }
    });
    fc.assert(property, RUNS);
  });

  test('holds a bounded buffer whatever comes', () => {
    const property = fc.property(
      fc.oneof(
        fc.uint8Array({ minLength: 1 }),
        arbitrary.map((p) => encode(p).subarray(0, 3)),
      ),
      (pattern) => {
        const own = framing();
        const decoder = new Decoder(own);
        const chunk = Buffer.alloc(700, pattern);
        for (let round = 0; round < 8; round++) {
          decoder.push(chunk);
          expect(decoder.buffered).toBeLessThanOrEqual(own.maxLength + 256);
        }
      },
    );
    fc.assert(property, { ...RUNS, numRuns: 60 });
  });

  if (checked === undefined) return;
  test('finds the frames behind a damaged one', () => {
    const property = fc.property(
      arbitrary,
      fc.nat(),
      fc.integer({ min: 0, max: 255 }),
      fc.boolean(),
      frames,
      (victim, place, flip, cut, rest) => {
        const damaged = Uint8Array.from(encode(victim));
        damaged[place % damaged.length] ^= flip || 1;
        const found = payloads(
          decode(framing(), concat(cut ? damaged.subarray(0, place % damaged.length) : damaged, ...rest.map(encode))),
        );
        // Without a start mark or a strong checksum, the damaged frame may take its neighbour with it.
        const safe = checked ? rest : rest.slice(1);
        expect(found.slice(found.length - safe.length)).toEqual(safe.map(toHex));
      },
    );
    fc.assert(property, RUNS);
  });
});

test('telegram: a false header does not swallow the good frame behind it', () => {
  const decoded = decode(telegramFraming, concat(fromText('<99'), encodeTelegram(fromText('42'))));
  expect(decoded).toMatchObject([
    { ok: false, offset: 0, reason: 'incomplete' },
    { ok: true, offset: 3, message: { value: 42 } },
  ]);
});

test('telegram: the firmware error form is checked too', () => {
  expect(reasons(decode(telegramFraming, fromHex('3c30314533ac')))).toEqual(['checksum']);
});

test('usb2x: an escaped 06 in a damaged packet is no ACK', () => {
  const packet = encodePacket(0x48, fromHex('0615'), DIALECT);
  expect(decode(usb2xFraming(DIALECT), packet.subarray(1)).filter(({ ok }) => ok)).toEqual([]);
});

test('usb2x: reads a CAN reply in each dialect, and ignores the spare bits of its identifier', () => {
  const read = (dialect, hex) =>
    JSON.parse(toJson(decode(usb2xFraming(dialect), encodePacket(0x44, fromHex(hex), dialect))[0].message));
  expect(read(DIALECT, '00 000003e8 20000802 0164')).toMatchObject({
    time: 1000,
    frame: { id: 2, extended: false, remote: false, data: '0164' },
  });
  expect(read({ countEscapes: true, byteOrder: 'little', receptionTime: false }, '01 0310ffd8')).toMatchObject({
    error: 1,
    frame: { id: 0x18ff1003, extended: true, remote: true },
  });
});

test('eurobot: takes 00 for a zero top-bits byte, and refuses a payload above 222 bytes', () => {
  expect(payloads(decode(eurobotFraming, fromHex('ffaa0200416d')))).toEqual(['41']);
  expect(() => encodeEurobot(1, new Uint8Array(223))).toThrow('222');
});

test('stx-etx: starts over at a second STX, drops long text, and tells ESC frames apart', () => {
  const decoded = decode(stxEtxFraming(4), fromText('x\x02ab\x02good\x03\x02toolong\x03\x02\x1b\x03'));
  expect(decoded.map((part) => part.reason ?? part.message.type)).toEqual([
    'noise',
    'restart',
    'text',
    'overflow',
    'noise',
    'escape',
  ]);
});

test('custom: the rest of an overlong line does not pass for a line', () => {
  expect(payloads(decode(customCodec({ end: '\n', maxLength: 8 }), fromText('12345678901234\r\n\r\n42\r\n')))).toEqual([
    toHex(fromText('42')),
  ]);
});

test('custom: the rest of a line that paused does not pass for a line', () => {
  const decoder = new Decoder(customCodec({ end: '\n' }));
  expect(payloads([decoder.push(fromText('12')), decoder.flush(), decoder.push(fromText('3.4\n5\n'))].flat())).toEqual([
    '35',
  ]);
});

test('custom: a binary checksum may be a CR', () => {
  expect(payloads(decode(customCodec({ end: 0x0a, checksum: 'sum8' }), fromHex('0d0d0a')))).toEqual(['0d']);
});

test('custom: refuses to send a payload that holds its end mark', () => {
  expect(() => customCodec({ end: '\n' }).encode(fromText('a\nb'))).toThrow('end mark');
});

test('each checksum gives its catalogued check value', () => {
  expect(Object.fromEntries(CHECKSUM_NAMES.map((name) => [name, checksumOf(name).of(fromText('123456789'))]))).toEqual({
    ...{
      sum8: 0xdd,
      sum16: 0x1dd,
      lrc: 0x23,
      xor: 0x31,
      crc8: 0xf4,
      'crc8-maxim': 0xa1,
      'crc8-sensirion': 0xf7,
      'crc8-sae-j1850': 0x4b,
    },
    ...{
      'crc16-arc': 0xbb3d,
      'crc16-modbus': 0x4b37,
      'crc16-xmodem': 0x31c3,
      'crc16-ccitt-false': 0x29b1,
      'crc16-kermit': 0x2189,
      'crc16-x25': 0x906e,
    },
    ...{ crc24q: 0xcde703, fletcher8: 0xdd15, fletcher16: 0xde1e },
    ...{ crc32: 0xcbf43926, crc32c: 0xe3069283, 'crc32-mpeg2': 0x0376e6e7 },
  });
});
