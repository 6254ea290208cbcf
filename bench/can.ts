import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { addGateway, serve } from '../test/support/backend.ts';
import { canUtils } from '../test/support/can-sockets.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { run } from '../test/support/processes.ts';
import { ptyPair } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import { mustEqual, peakMegabytes, rounded } from './measuring.ts';

const [RATE, SECONDS, MESSAGES, SIGNALS] = [8000, 30, 80, 6];

const DBC = range(MESSAGES)
  .map(
    (n) => `BO_ ${256 + n} M${n}: 8 X
 SG_ Speed${n} : 0|16@1+ (0.125,0) [0|0] "rpm" X
 SG_ Torque${n} : 23|12@0- (0.5,0) [0|0] "Nm" X
 SG_ State${n} : 24|4@1+ (1,0) [0|0] "" X
 SG_ Heat${n} : 32|8@1+ (1,-40) [0|0] "C" X
 SG_ Volts${n} : 40|16@1+ (0.01,0) [0|0] "V" X
 SG_ Load${n} : 56|8@1+ (0.4,0) [0|0] "%" X
VAL_ ${256 + n} State${n} 0 "Off" 1 "Starting" 2 "Running";
`,
  )
  .join('');

const SETTINGS = { everyReading: {}, eachSecond: { report: { deadband: 0, minInterval: '1s' } } };

/** Processor time of a process, and of its child if it has one. */
function secondsOf(pid: number | string): number[] {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13).map(Number);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [(user + system) / 100, ...children.flatMap(secondsOf)];
}

async function busOf(driver: string) {
  if (driver === 'socketcan') {
    const { env, folder } = await canUtils();
    return { link: { interface: 'can0' }, env, path: join(folder, 'bus') };
  }
  const { host, device } = await ptyPair();
  return { link: { serial: { path: host }, canBitrate: 1_000_000 }, path: device };
}

async function measure(driver: string, keys) {
  const backend = await serve();
  const { link, env, path } = await busOf(driver);
  const gateway = await addGateway(backend, [
    { driver, ...link, devices: [{ name: 'bus', dbc: './bus.dbc', ...keys }] },
  ]);
  writeFileSync(join(gateway.folder, 'bus.dbc'), DBC);
  const agent = gateway.spawn(env);
  await backend.api.until(`/gateways/${gateway.id}`, ({ links }) => links[0].state === 'open');
  await sleep(1000);
  const [before, start] = [secondsOf(agent.process.pid), performance.now()];
  await run([
    'python3',
    join(import.meta.dirname, 'can-bus.py'),
    driver,
    path,
    ...[RATE, SECONDS, MESSAGES].map(String),
  ]);
  const seconds = (performance.now() - start) / 1000;
  const stats = await backend.api.until(
    `/devices/${gateway.id}.bus/stats`,
    ({ framesOk, readings, heldBack }) => framesOk >= RATE * SECONDS && readings + heldBack >= framesOk * SIGNALS,
  );
  mustEqual('kept up with the bus', seconds < SECONDS * 1.03, true);
  mustEqual('frames', stats.framesOk, RATE * SECONDS);
  mustEqual('readings', stats.readings + stats.heldBack, RATE * SECONDS * SIGNALS);
  const [cores, candumpCores] = secondsOf(agent.process.pid).map((used, n) => rounded((used - before[n]) / seconds));
  return {
    framesPerSecond: Math.round(stats.framesOk / seconds),
    storedPerSecond: Math.round(stats.readings / seconds),
    cores,
    candumpCores,
    peakMegabytes: peakMegabytes(agent),
  };
}

/** A full bus at 1 Mbit/s, through a real agent into the backend. */
export async function can() {
  const results = {};
  for (const driver of ['slcan', 'socketcan']) {
    for (const [name, keys] of Object.entries(SETTINGS)) {
      results[`${driver} ${name}`] = await measure(driver, keys);
      await cleanUp();
    }
  }
  return { fullCanBus: results };
}
