// A real agent with a backlog, behind a proxy that is a slow line.
import { setTimeout as sleep } from 'node:timers/promises';
import { encodeEurobot } from '../src/protocols/eurobot/codec.ts';
import { addGateway, onTcp, serve } from '../test/support/backend.ts';
import { fillSpool } from '../test/support/backlog.ts';
import { startProxy } from '../test/support/proxy.ts';
import { RawDevice } from '../test/support/raw-device.ts';
import { range, seeded, until } from '../test/support/wait.ts';
import { wireTap } from '../test/support/wire-tap.ts';
import { mustEqual, rounded, timed } from './measuring.ts';
import { drifting, sensorLink } from './sensor.ts';

const LIMIT_MS = 600_000;

/** A proxy that notes the time and the bytes sent up: at the connection, when the agent is told the time and so may send, and at its latest records. */
async function markedLine(url: string) {
  const [{ tap, messages }, marks] = [wireTap(), {}];
  const mark = () => ({ at: performance.now(), up: line.counts.up });
  const line = await startProxy(url, (way) => {
    marks.connected ??= mark();
    const hear = tap(way);
    return (bytes) => {
      hear(bytes);
      for (const { topic, payload } of messages.splice(0)) {
        if (topic.endsWith('/clock')) marks.told ??= mark();
        if (topic.endsWith('/records') && payload.length > 0) marks.latest = mark();
      }
    };
  });
  return { line, marks };
}

async function behindBacklog(backend, readings, shape) {
  const [sensor, motor, value, jitter] = [await sensorLink(0, 0), new RawDevice(), drifting(1), seeded(1)];
  motor.onHear = () => motor.say(encodeEurobot(0xbb, new Uint8Array()));
  const { line, marks } = await markedLine(backend.brokerUrl);
  if (shape) line.slow(shape);
  const gateway = await addGateway({ ...backend, brokerUrl: line.url }, [
    sensor.link,
    { driver: 'eurobot', tcp: await onTcp(motor), timeout: '1s', devices: [{ name: 'motor', address: 1 }] },
  ]);
  const start = Date.now() - 500 * readings;
  const timeOf = (n) => start + 500 * n + Math.floor(jitter() * 8);
  fillSpool(
    gateway.spoolDir,
    range(readings).map((n) => [timeOf(n), 'sensor', 'temperature', value()]),
  );
  gateway.spawn();
  const count = async (metric) =>
    (await backend.api.request('GET', `/devices/${gateway.id}.sensor/stats`)).body.metrics?.[metric]?.count ?? 0;
  async function drained() {
    await until(async () => (await count('temperature')) >= readings, LIMIT_MS);
    mustEqual('readings stored', await count('temperature'), readings);
    const { connected, told, latest } = marks;
    const shareSince = ({ at, up }) => rounded((1000 * (latest.up - up)) / (latest.at - at) / shape.bytesPerSecond);
    return {
      readings,
      connections: line.counts.connections,
      bytesPerReading: rounded((line.counts.up + line.counts.down) / readings),
      ...(shape && {
        seconds: rounded((latest.at - connected.at) / 1000, 1),
        shareOfLine: shareSince(told),
        shareWithLogin: shareSince(connected),
      }),
    };
  }
  return { gateway, sensor, count, drained };
}

/** The longest wait of a live reading and of a command's result, each tried again and again until the backlog is nearly stored. */
async function overtaking(backend, readings, shape) {
  const { gateway, sensor, count, drained } = await behindBacklog(backend, readings, shape);
  await backend.api.until(`/devices/${gateway.id}.motor`, ({ driver }) => driver);
  const [live, commands] = [[], []];
  while ((await count('temperature')) < 0.9 * readings) {
    sensor.device.say(`live=${live.length}\n`);
    live.push(await timed(() => until(async () => (await count('live')) > live.length, LIMIT_MS)));
    const forward = async () => (await backend.api.command(`${gateway.id}.motor`, 'forward', { ticks: 1 })).status;
    commands.push(await timed(async () => mustEqual('status', await forward(), 'succeeded')));
    await sleep(1000);
  }
  const longest = (waits) => rounded(Math.max(...waits) / 1000, 1);
  return { ...(await drained()), tries: live.length, liveSeconds: longest(live), commandSeconds: longest(commands) };
}

export async function slowLines() {
  const backend = await serve();
  const drain = async (readings, shape?) => (await behindBacklog(backend, readings, shape)).drained();
  const [slow, less] = [2000, 3000].map((bytesPerSecond) => ({ bytesPerSecond, roundTripMs: 600 }));
  const runs = {
    fast: drain(60_000),
    short: drain(5000, slow),
    long: drain(60_000, slow),
    lossy: drain(60_000, { ...slow, loss: 0.05 }),
    faster: drain(60_000, { bytesPerSecond: 20_000, roundTripMs: 600 }),
    verySlow: drain(10_000, { bytesPerSecond: 300, roundTripMs: 2000 }),
    overtaking: overtaking(backend, 100_000, less),
    overtakingLossy: overtaking(backend, 100_000, { ...less, loss: 0.05 }),
  };
  const results = await Promise.all(Object.values(runs));
  return { slowLines: Object.fromEntries(Object.keys(runs).map((name, n) => [name, results[n]])) };
}
