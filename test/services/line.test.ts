import { mkdirSync, readdirSync, readlinkSync, symlinkSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { serveOnSerial } from '../../edge/simulated/serve.ts';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { listSerialPorts } from '../../edge/transports/serial-ports.ts';
import { concat, fromText, toText } from '../../src/protocols/bytes.ts';
import { encodeFirmwareError } from '../../src/protocols/telegram/codec.ts';
import { addGateway, connect, onTcp, runLink, serve } from '../support/backend.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { wireloom } from '../support/processes.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { ptyPair, startOpenMosquitto } from '../support/services.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const opened = (gateway) => api.until(`/gateways/${gateway.id}`, ({ links }) => links[0].state === 'open');

async function onPty(keys = {}) {
  const pty = await ptyPair();
  const { id, gateway } = await runLink(backend, { ...countingLink({ serial: { path: pty.host } }), ...keys });
  await opened(gateway);
  const line = await open(pty.device, 'w');
  defer(() => line.close());
  return { id, write: (bytes) => line.writeFile(bytes) };
}

test('frames are the same a byte at a time and ten in one write, and the last needs nothing after it', async () => {
  const { id, write } = await onPty({ frameTimeout: '1h' });
  for (const byte of valueFrames(range(10))) await write(Uint8Array.of(byte));
  await write(valueFrames(range(10)));
  await expect.poll(() => api.values(id)).toEqual([...range(10), ...range(10)]);
});

test('a good frame behind noise that looks like a header comes after the frame timeout', async () => {
  const { id, write } = await onPty();
  await write(concat(fromText('<99'), valueFrames([42])));
  await expect.poll(() => api.values(id)).toEqual([42]);
  await api.until(`/devices/${id}/stats`, ({ rejected }) => rejected.incomplete === 1);
});

test('a port that is missing, unplugged and back is reopened with its settings, while other links go on', async () => {
  const [folder, board, other] = [scratch(), new SoilBoard({ calibrated: true, intervalMs: 50 }), new RawDevice()];
  defer(() => board.stop());
  const soil = {
    driver: 'telegram',
    serial: { path: join(folder, 'host') },
    devices: [{ name: 'soil', sendval: true, silence: '1h' }],
  };
  const gateway = await addGateway(backend, [soil, countingLink({ tcp: await onTcp(other) })]);
  const agent = gateway.spawn();
  const ptysHeld = () =>
    readdirSync(`/proc/${agent.process.pid}/fd`).filter((fd) =>
      readlinkSync(`/proc/${agent.process.pid}/fd/${fd}`).includes('/pts/'),
    );
  for (const round of range(2)) {
    await api.until(
      `/gateways/${gateway.id}`,
      ({ links }) => links[0].error.includes('does not exist') && links[1].state === 'open',
    );
    await expect.poll(ptysHeld).toEqual([]);
    other.say(valueFrames([round]));
    board.streaming = false;
    const pty = await ptyPair(folder);
    const offered = await serveOnSerial(board, { path: pty.device, baudRate: 115_200, lost() {} });
    await expect.poll(() => board.streaming).toBe(true);
    await offered.close();
    await pty.unplug();
  }
  await expect.poll(() => api.values(`${gateway.id}.counter`)).toEqual([0, 1]);
  await api.until(`/devices/${gateway.id}.soil/stats`, ({ reopenings }) => reopenings === 1);
});

test('wireloom simulate offers a noisy device on a serial path', async () => {
  const pty = await ptyPair();
  await wireloom(['simulate', '--driver', 'eurobot', '--serial', pty.device, '--noise', '0.1']).says(/is on/);
  const wheel = {
    name: 'wheel',
    address: 0xaa,
    poll: { every: '5ms', text: 'p' },
    metrics: { position: { at: 1, type: 'int32' } },
  };
  const { id } = await runLink(backend, {
    driver: 'eurobot',
    serial: { path: pty.host },
    replyTimeout: '30ms',
    devices: [wheel],
  });
  await api.until(
    `/devices/${id}/stats`,
    ({ readings, framesRejected, retries }) => readings > 50 && framesRejected > 0 && retries > 0,
  );
});

test("the soil board works through its ESP8266's MQTT bridge", async () => {
  const url = await startOpenMosquitto();
  const [bridge, asked] = [await connect(url, {}), []];
  await bridge.publishAsync('bed/1', '99', { retain: true, qos: 1 });
  await bridge.subscribeAsync('SensorSetup');
  bridge.on('message', (_, body) => {
    asked.push(toText(body));
    for (const answer of ['K3', '42', '']) bridge.publish('bed/1', answer);
  });
  const { id } = await runLink(backend, {
    driver: 'telegram',
    mqtt: { url, readTopic: 'bed/1' },
    devices: [{ name: 'soil', sendval: true, silence: '1h' }],
  });
  await expect.poll(() => api.values(id)).toEqual([42, 0]);
  bridge.publish('bed/1', 'Sensor connected!');
  await expect.poll(() => asked).toEqual(['31', '31']);
});

test('a burst comes back complete and in order, though the backend is killed in the middle of it', async () => {
  const { id, write } = await onPty();
  const values = range(30_000).map((n) => (n % 10 ? n : 0));
  const burst = (part) =>
    concat(
      ...range(part.length / 100).flatMap((n) => [
        valueFrames(part.slice(n * 100, n * 100 + 100)),
        encodeFirmwareError(1),
      ]),
    );
  const first = write(burst(values.slice(0, 20_000)));
  await api.until(`/devices/${id}`, ({ latest }) => latest.moisture);
  await backend.child.kill();
  await first;
  await write(burst(values.slice(20_000)));
  await backend.restart();
  expect(
    await api.until(`/devices/${id}/stats`, ({ framesOk, readings }) => framesOk >= 30_300 && readings >= 30_000),
  ).toMatchObject({ framesOk: 30_300, framesRejected: 0 });
  expect(await api.values(id)).toEqual(values);
  expect(await api.all(`/devices/${id}/errors`)).toHaveLength(300);
});

test('a remote version waits for its port, lists it, and never opens what its path leads to later', async () => {
  const [folder, busy] = [scratch(), await ptyPair()];
  const steady = countingLink({ serial: { path: busy.host } }, 'steady');
  const gateway = await addGateway(backend, [{ ...steady, frameTimeout: '1h' }], { remoteConfig: true });
  const path = `/gateways/${gateway.id}/config`;
  await gateway.start();
  await opened(gateway);
  const line = await open(busy.device, 'w');
  defer(() => line.close());
  const frame = valueFrames([7]);
  await line.writeFile(frame.subarray(0, 4));
  await api.until(path, ({ applied }) => applied.yaml);
  await api.post(`${path}/devices`, { name: 'co2', profile: 'mh-z19', serial: { path: join(folder, 'host') } });
  await api.until(path, ({ error }) => error?.message.includes('does not exist'));

  const pty = await ptyPair();
  const holder = await serveOnSerial(new RawDevice(), { path: pty.host, baudRate: 9600, lost() {} });
  const alias = join(folder, 'host');
  symlinkSync(pty.host, alias);
  await api.until(path, ({ error }) => error?.message.includes('Cannot lock port'));
  await holder.close();
  const { ports } = await api.until(
    path,
    ({ state, ports }) => state === 'applied' && ports.some(({ link }) => link === 'co2'),
  );
  expect(ports).toContainEqual({ path: alias, device: readlinkSync(pty.host), link: 'co2' });
  await line.writeFile(frame.subarray(4));
  await expect.poll(() => api.values(`${gateway.id}.steady`)).toEqual([7]);
  await api.post(`${path}/devices`, { name: 'twin', profile: 'mh-z19', serial: { path: readlinkSync(pty.host) } });
  await api.until(path, ({ error }) => error?.message.includes('another link has this port'));

  // One that has run before can be put back while its port is away.
  await api.ok('PUT', path, { yaml: 'links: []' });
  await api.until(path, ({ state }) => state === 'applied');
  await pty.unplug();
  await api.post(`${path}/versions/1/restore`);
  await api.until(path, ({ applied }) => applied.version === 4);
  symlinkSync('/dev/null', pty.host);
  await api.until(`/gateways/${gateway.id}`, ({ links }) => links[1]?.error?.endsWith('is not a serial device'));
});

test('a port is listed once, under the name that outlasts replugging', async () => {
  const [dev, one, other] = [scratch(), await ptyPair(), await ptyPair()];
  const byId = join(dev, 'serial/by-id');
  mkdirSync(byId, { recursive: true });
  for (const name of ['usb-FTDI-if00', 'usb-FTDI-if00-port0']) symlinkSync(one.host, join(byId, name));
  for (const [name, target] of Object.entries({
    gps0: other.host,
    stdin: other.device,
    rtc: '/dev/null',
    gone: '/nowhere',
  }))
    symlinkSync(target, join(dev, name));
  expect(Object.fromEntries((await listSerialPorts(dev)).map(({ path, device }) => [path, device]))).toEqual({
    [join(byId, 'usb-FTDI-if00')]: readlinkSync(one.host),
    [join(dev, 'gps0')]: readlinkSync(other.host),
  });
});
