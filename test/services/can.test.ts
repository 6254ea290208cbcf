import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { VEHICLE } from '../can/bus.ts';
import { addGateway, serve } from '../support/backend.ts';
import { canUtils } from '../support/can-sockets.ts';
import { scratch } from '../support/cleanup.ts';
import { Child, run, runCli } from '../support/processes.ts';
import { ptyPair } from '../support/services.ts';

const python = (script, ...args) => ['/usr/bin/python3', join(import.meta.dirname, script), ...args];
const CAR = { name: 'car', dbc: './bus.dbc', send: ['Heat', 'Cells', 'Wide', { message: 'Drive', remote: true }] };
const FRAMES = ['100#1027F83F41000000', '100#R', '00000200#00CDCC6C40000000'];

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function gatewayWith(link) {
  const gateway = await addGateway(backend, [{ ...link, devices: [CAR] }]);
  writeFileSync(join(gateway.folder, 'bus.dbc'), VEHICLE);
  const linkState = (check) => api.until(`/gateways/${gateway.id}`, ({ links }) => check(links[0]));
  return { ...gateway, car: `${gateway.id}.car`, linkState };
}
const expectReadings = (car) =>
  api.until(`/devices/${car}`, ({ latest }) => latest.Torque.value === -62.5 && latest.Voltage.value === 3.7);

test("python-can's slcan, over a pty", async () => {
  const pty = await ptyPair();
  const peer = new Child(python('can-peer.py', pty.device, ...FRAMES));
  await peer.says(/ready/);
  const { start, car } = await gatewayWith({ driver: 'slcan', serial: { path: pty.host }, canBitrate: 500_000 });
  await start();
  await expectReadings(car);
  expect((await api.command(car, 'Heat', { Mode: 2, Target: 21.5 })).result).toMatchObject({ confirmed: false });
  await api.command(car, 'Cells', { Page: 1, Temperature: -12.3 });
  await api.command(car, 'Drive');
  await peer.says(/^100 .*;/m);
  expect(peer.stdout).toBe(
    'ready\n300 False False 3 0e14c0;\n200 True False 8 0185ff0000000000;\n100 False True 8 ;\n',
  );
  await api.until(
    `/devices/${car}/stats`,
    (s) => [s.framesOk, s.framesRejected, s.framesUnmatched, s.errors].join() === '3,0,0,0',
  );
});

test("canmatrix's files and values, from a log and from log2long's screen", async () => {
  const dbc = join(scratch(), 'made.dbc');
  const cases = JSON.parse(await run(python('can-matrix.py', dbc)));
  const log = cases.map(({ frame }) => `(1798180000.000001) can0 ${frame}\n`).join('');
  for (const input of [log, await run(['log2long'], { input: log })]) {
    const lines = (await runCli(['decode', '--dbc', dbc], { input })).stdout.trim().split('\n').map(JSON.parse);
    const found = lines.map(({ readings }) => Object.fromEntries(readings.map(({ metric, value }) => [metric, value])));
    expect(found).toHaveLength(600);
    const apart = cases.filter(({ values }, index) =>
      Object.entries(values).some(
        ([name, value]) => !(Math.abs(found[index][name] - value) <= Math.abs(value) * 1e-15),
      ),
    );
    expect(apart).toEqual([]);
  }
});

test("socketcan, through Debian's candump and cansend", async () => {
  const { folder, env, send } = await canUtils();
  const { spawn, car, linkState } = await gatewayWith({ driver: 'socketcan', interface: 'can0', timeout: '3s' });
  const agent = spawn(env);
  await linkState(({ state }) => state === 'open');
  for (const frame of [...FRAMES, '20000040#0000000000000000', '20000040#0000000000000000']) await send(frame);
  await expectReadings(car);
  await api.until(`/devices/${car}/stats`, ({ errorFrames, errors }) => errorFrames === 2 && errors === 1);

  const heat = () => api.command(car, 'Heat', { Mode: 2, Target: 21.5 });
  for (const sent of [await heat(), await api.command(car, 'Wide', { Odometer: 1 }), await api.command(car, 'Drive')])
    expect(sent.result).toMatchObject({ acknowledged: true });
  writeFileSync(join(folder, 'full'), '');
  expect(await heat()).toMatchObject({
    status: 'failed',
    error: { description: expect.stringContaining('queue is full') },
  });
  rmSync(join(folder, 'full'));
  writeFileSync(join(folder, 'mute'), '');
  expect(await heat()).toMatchObject({ status: 'unknown', attempts: 1 });
  expect(Object.keys((await api.get(`/devices/${car}`)).latest)).not.toContain('Target');

  rmSync(join(folder, 'mute'));
  process.kill(Number(readFileSync(`/proc/${agent.process.pid}/task/${agent.process.pid}/children`, 'utf8')));
  await api.until(`/devices/${car}/stats`, ({ reopenings }) => reopenings === 1);
  expect((await heat()).status).toBe('succeeded');
});

test('a missing interface and missing programs are named', async () => {
  for (const [env, cause] of [
    [(await canUtils()).env, 'can7: there is no such CAN interface'],
    [{ PATH: scratch() }, 'can7: candump and cansend are needed; install can-utils'],
  ]) {
    const { spawn, linkState } = await gatewayWith({ driver: 'socketcan', interface: 'can7' });
    spawn(env);
    expect((await linkState(({ error }) => error)).links[0].error).toContain(cause);
  }
});
