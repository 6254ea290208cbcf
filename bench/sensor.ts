import { onTcp } from '../test/support/backend.ts';
import { defer } from '../test/support/cleanup.ts';
import { RawDevice } from '../test/support/raw-device.ts';
import { range, seeded } from '../test/support/wait.ts';

/** Gives values with two decimals that drift, each with noise of ±0.5 on top. */
export function drifting(seed: number) {
  const random = seeded(seed);
  let level = 20 + 200 * random();
  return () => {
    level += (random() - 0.5) / 5;
    return Number((level + random() - 0.5).toFixed(2));
  };
}

/** A link to a device that prints a line with so many metrics, every so often. `sent.readings` counts them. */
export async function sensorLink(metrics: number, everyMs: number, more = {}) {
  const [device, sent] = [new RawDevice(), { readings: 0 }];
  const sources = range(metrics).map((n) => [n === 0 ? 'temperature' : `temperature-${n}`, drifting(n + 1)]);
  const speak = () => {
    device.say(`${sources.map(([name, next]) => `${name}=${next()}`).join(' ')}\n`);
    sent.readings += metrics;
  };
  const timer = metrics > 0 ? setInterval(speak, everyMs) : undefined;
  defer(() => clearInterval(timer));
  const devices = [{ name: 'sensor', format: 'key-value', ...more }];
  return { device, sent, link: { driver: 'custom', tcp: await onTcp(device), framing: { end: '\n' }, devices } };
}
