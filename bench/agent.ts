// What is measured through a real agent.

import { setTimeout as sleep } from 'node:timers/promises';
import { encodeEurobot } from '../src/protocols/eurobot/codec.ts';
import { addGateway, onTcp, serve } from '../test/support/backend.ts';
import { fillSpool } from '../test/support/backlog.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { countingLink, RawDevice, valueFrames } from '../test/support/raw-device.ts';
import { startServices } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import { latencies, median, mustEqual, peakMegabytes, timed } from './measuring.ts';

const PER_SECOND = 5000;
const SECONDS = 10;
const POLL_MS = 10;

const SETUPS = {
  async redis() {
    const { env } = await startServices();
    return (await Promise.all(['api', 'ingest', 'worker'].map((role) => serve(env, ['--role', role]))))[0];
  },
  embedded: serve,
};

async function onEachSetup(measure) {
  const results = {};
  for (const [name, start] of Object.entries(SETUPS)) {
    results[name] = await measure(await start());
    await cleanUp();
  }
  return results;
}

async function startAgent(backend, link) {
  const gateway = await addGateway(backend, [link]);
  gateway.spawn();
  const id = `${gateway.id}.${link.devices[0].name}`;
  await backend.api.until(`/devices/${id}`, ({ driver }) => driver);
  return id;
}

/** From when a reading was due at the device until an answer of the API that counts it has arrived. */
export async function steady() {
  const measure = async (backend) => {
    const board = new RawDevice();
    const id = await startAgent(backend, countingLink({ tcp: await onTcp(board) }));
    let stored = 0;
    const run = async (total) => {
      const [start, before, waits] = [performance.now(), stored, []];
      let sent = 0;
      const sending = setInterval(() => {
        const due = Math.min(total, Math.floor(((performance.now() - start) * PER_SECOND) / 1000));
        board.say(valueFrames(range(due - sent).map((n) => (sent + n) % 100)));
        sent = due;
      }, 2);
      for (; waits.length < total; await sleep(POLL_MS)) {
        stored = (await backend.api.get(`/devices/${id}/stats`)).readings;
        for (const now = performance.now(); waits.length < stored - before; )
          waits.push(now - start - (waits.length * 1000) / PER_SECOND);
      }
      clearInterval(sending);
      mustEqual('readings stored', stored - before, total);
      return latencies(waits);
    };
    await run(2 * PER_SECOND);
    const runs = [];
    for (const _ of range(3)) runs.push(await run(SECONDS * PER_SECOND));
    return { p50Ms: median(runs.map(({ p50Ms }) => p50Ms)), p99Ms: median(runs.map(({ p99Ms }) => p99Ms)), runs };
  };
  return { steady: await onEachSetup(measure) };
}

/** From the start of the POST to the first byte at the device. */
export async function commands() {
  const measure = async (backend) => {
    const motor = new RawDevice();
    const id = await startAgent(backend, {
      driver: 'eurobot',
      tcp: await onTcp(motor),
      timeout: '1s',
      devices: [{ name: 'motor', address: 1 }],
    });
    const waits = [];
    for (const _ of range(310)) {
      const start = performance.now();
      motor.onHear = () => {
        waits.push(performance.now() - start);
        motor.say(encodeEurobot(0xbb, new Uint8Array()));
      };
      mustEqual('status', (await backend.api.command(id, 'forward', { ticks: 1 })).status, 'succeeded');
      await sleep(30);
    }
    return latencies(waits.slice(10));
  };
  return { commands: await onEachSetup(measure) };
}

export async function drain() {
  const total = 1_000_000;
  const backend = await SETUPS.redis();
  const gateway = await addGateway(backend, [countingLink({ tcp: await onTcp(new RawDevice()) })]);
  fillSpool(
    gateway.spoolDir,
    range(total).map((n) => [Date.now() - total + n, 'counter', 'moisture', n % 100]),
  );
  const agent = gateway.spawn();
  const ms = await timed(() =>
    backend.api.until(`/devices/${gateway.id}.counter/stats`, ({ readings }) => readings === total, 600_000),
  );
  return { drain: { readings: total, seconds: Math.round(ms / 100) / 10, agentPeakMegabytes: peakMegabytes(agent) } };
}
