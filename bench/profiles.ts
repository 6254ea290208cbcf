import { setTimeout as sleep } from 'node:timers/promises';
import { shippedNames } from '../edge/config/profiles.ts';
import { AttachedDriver } from '../edge/links/attached-driver.ts';
import { passingRecorder } from '../edge/links/recorder.ts';
import { serveOnSerial } from '../edge/simulated/serve.ts';
import { keepMemorySmall } from '../src/cli/small-memory.ts';
import { concat, fromHex, fromText } from '../src/protocols/bytes.ts';
import { Decoder } from '../src/protocols/decoder.ts';
import { FORMATS } from '../src/protocols/formats/registry.ts';
import { linkOf, playing, talkOf, unasked } from '../test/profiles/fixtures.ts';
import { addGateway, serve } from '../test/support/backend.ts';
import { defer } from '../test/support/cleanup.ts';
import { ptyPair } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import { megabytesPerSecond } from './decoders.ts';
import { median, mustEqual, peakMegabytes } from './measuring.ts';

/** Input that keeps starting a profile's longest frame. For any other profile, that is its first frame's head. */
const WORST = {
  dsmr: fromText(`/${'1-0:1.8.1(1)\r\n'.repeat(1100)}\n!0000\n`),
  mbus: fromHex('68 ff ff 68 16'),
  'nmea-gps': fromHex('b5 62 01 07 f0 0f'),
  ubx: fromHex('b5 62 01 07 f0 0f'),
  pms5003: fromHex('42 4d 00 3c'),
  sml: concat(...Array(500).fill(fromHex('1b1b1b1b 01010101')), fromHex('1b1b1b1b 1a 000000')),
  've-direct': fromText(`${'\r\n:'.repeat(330)}Checksum\t?`),
  voltronic: fromText(`${'('.repeat(1000)}\r`),
};

/** For each format, a payload of `n` times what costs it most. */
const HARDEST = {
  obis: (n) => fromText(`1${'()'.repeat(2 * n)}x`),
  'labelled-lines': (n) => fromText('a\t1\n'.repeat(n)),
  mbus: (n) => concat([0x78], Buffer.alloc(3 * n, fromHex('01 13 01'))),
  sml: (n) => concat(fromHex('76'), Buffer.alloc(4 * n, 0x71), fromHex('01 01 01 72 01 01 01')),
};

async function ratesOf(name: string) {
  const link = await linkOf(name);
  if (link.driverName === 'modbus') return [];
  const framing = () => link.driver.framing(link.options);
  const steps = talkOf(name).filter(({ readings }) => Object.keys(readings).length > 0);
  const clean = Buffer.concat(steps.map(({ say }) => say));
  const decoder = new Decoder(framing());
  const frames = [...decoder.push(clean), ...decoder.flush()].filter(({ ok }) => ok).length;
  let readings = 0;
  const attached = new AttachedDriver(
    link,
    passingRecorder((record) => (readings += Number(Array.isArray(record)))),
  );
  const worst = WORST[name] ?? clean.subarray(0, 3);
  const rates = {
    clean: megabytesPerSecond(framing, clean, 20e6, frames),
    withReadings: megabytesPerSecond(framing, clean, 4e6, frames, (frame) => attached.received(frame, () => false)),
    worst: megabytesPerSecond(framing, worst, 100e3),
    worstAtEightTimes: megabytesPerSecond(framing, worst, 800e3),
  };
  mustEqual(`readings of ${name}`, readings > 100_000, true);
  return [[name, rates]];
}

function formatRate(format: string, n: number) {
  const payload = HARDEST[format](n);
  const rates = range(5).map(() => {
    const [rounds, start] = [Math.ceil(1e6 / payload.length), performance.now()];
    for (let i = 0; i < rounds; i++) FORMATS[format](payload);
    return (rounds * payload.length) / (performance.now() - start) / 1000;
  });
  return Number(median(rates).toPrecision(2));
}

export async function profiles() {
  keepMemorySmall();
  const rates = [];
  for (const name of shippedNames()) rates.push(...(await ratesOf(name)));
  const formats = Object.keys(HARDEST).map((format) => [
    format,
    { worst: formatRate(format, 2000), worstAtEightTimes: formatRate(format, 16_000) },
  ]);
  return {
    profileMegabytesPerSecond: Object.fromEntries(rates),
    formatMegabytesPerSecond: Object.fromEntries(formats),
  };
}

const TEN = ['dsmr', 'sml', 'nmea-gps', 'ubx', 've-direct', 'mbus', 'sunspec', 'sdm630', 'daly-bms', 'voltronic'];
const SECONDS = 300;

/** Ten profiles on ten ptys. Each device speaks, or is asked, five times a second. */
export async function profiledAgent() {
  const backend = await serve();
  const links = [];
  for (const name of TEN) {
    const [talk, pty] = [talkOf(name), await ptyPair()];
    const [device, bytes] = [playing(talk), unasked(talk)];
    defer((await serveOnSerial(device, { path: pty.device, baudRate: 115_200, lost() {} })).close);
    const timer = setInterval(() => device.say(bytes), 200);
    defer(() => clearInterval(timer));
    links.push({
      serial: { path: pty.host },
      devices: [{ name, profile: name, ...(!bytes.length && { poll: '200ms' }) }],
    });
  }
  const gateway = await addGateway(backend, links);
  const agent = gateway.spawn();
  await sleep(SECONDS * 1000);
  const counts = [];
  for (const name of TEN) counts.push((await backend.api.get(`/devices/${gateway.id}.${name}/stats`)).readings);
  mustEqual('silent devices', TEN.filter((_, i) => counts[i] < SECONDS).join(), '');
  const readingsPerSecond = Math.round(counts.reduce((a, b) => a + b) / SECONDS);
  return { profiledAgent: { links: TEN.length, readingsPerSecond, peakMegabytes: peakMegabytes(agent) } };
}
