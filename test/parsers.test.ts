import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { generate } from 'mqtt-packet';
import { test } from 'vitest';
import { loadEdgeConfig } from '../edge/config/edge-config.ts';
import { UserError } from '../src/base/errors.ts';
import { parseRfc3339 } from '../src/base/time.ts';
import { demoEdgeFile } from '../src/cli/demo/edge-file.ts';
import { readHexDump } from '../src/cli/hex-dump.ts';
import { packetLimit } from '../src/platform/broker/packet-limit.ts';
import { scratch } from './support/cleanup.ts';
import { holds } from './support/property.ts';

test('a time is the same instant under any offset', () =>
  holds(
    fc.property(fc.integer({ min: 0, max: 2e9 }), fc.integer({ min: -1439, max: 1439 }), (seconds, minutes) => {
      const offset = `${minutes < 0 ? '-' : '+'}${new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16)}`;
      return (
        parseRfc3339(new Date((seconds + minutes * 60) * 1000).toISOString().replace('Z', offset)).time ===
        seconds * 1000
      );
    }),
  ));

test('a hex dump gives its bytes in any spelling and chunking', () => {
  const spelling = fc.record({
    before: fc.constantFrom('', '0x', '\\x'),
    between: fc.constantFrom('', ' ', ', ', '\r\n', ':'),
    size: fc.integer({ min: 1, max: 30 }),
  });
  return holds(
    fc.asyncProperty(fc.uint8Array({ minLength: 1 }), spelling, async (bytes, { before, between, size }) => {
      const text = [...bytes].map((byte) => before + byte.toString(16).padStart(2, '0')).join(between);
      const chunks = text.match(new RegExp(`[^]{1,${size}}`, 'g')).map((chunk) => Buffer.from(chunk));
      return (await buffer(readHexDump(Readable.from(chunks)))).equals(bytes);
    }),
  );
});

test('an MQTT packet above the limit is noticed in any chunking, and no other', () =>
  holds(
    fc.property(fc.array(fc.nat(400)), fc.integer({ min: 1, max: 50 }), (sizes, step) => {
      const bytes = Buffer.concat(
        sizes.map((size) => generate({ cmd: 'publish', topic: 't', payload: Buffer.alloc(size, 0xff) })),
      );
      const fits = packetLimit(303);
      let passed = true;
      for (let at = 0; at < bytes.length && passed; at += step) passed = fits(bytes.subarray(at, at + step));
      return passed === sizes.every((size) => size <= 300);
    }),
  ));

test('an edge.yaml with a slip in it loads, or is refused with its line', () => {
  const file = join(scratch(), 'edge.yaml');
  const examples = [
    demoEdgeFile('mqtt://127.0.0.1:1883', { 'soil-1': 1, 'soil-2': 2, adapter: 3, wheels: 4, silo: 5, meter: 6 }),
    ...[...readFileSync('docs/reference/drivers/custom.md', 'utf8').matchAll(/```yaml\n([^`]*)```/g)].map(
      ([, yaml]) => yaml,
    ),
  ];
  const slip = fc.constantFrom('', ' ', '\n', '-', '0', 'x', ':', '[', '{}', 'null', '"', '*');
  return holds(
    fc.asyncProperty(
      fc.constantFrom(...examples),
      fc.noBias(fc.nat()),
      fc.nat(12),
      slip,
      async (text, place, removed, added) => {
        const at = place % text.length;
        writeFileSync(file, text.slice(0, at) + added + text.slice(at + removed));
        const error = await loadEdgeConfig(file, { GATEWAY_PASSWORD: 'p' }).then(
          () => undefined,
          (thrown) => thrown,
        );
        if (
          error &&
          !(
            error instanceof UserError &&
            /, line \d+: /.test(error.message) &&
            !/undefined|is not a function/.test(error.message)
          )
        )
          throw error;
      },
    ),
    400,
  );
});
