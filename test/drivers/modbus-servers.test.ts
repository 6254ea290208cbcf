import { beforeAll, expect, test } from 'vitest';
import { fromHex } from '../../src/protocols/bytes.ts';
import { runLink, serve } from '../support/backend.ts';
import { firstLink, listener } from '../support/edge-file.ts';
import { from, registerServer } from '../support/register-server.ts';
import { until } from '../support/wait.ts';

let backend;
beforeAll(async () => {
  backend = await serve();
});

const APART = { a: { register: 0, writable: true }, b: { register: 100 }, c: { register: 200 } };
const apart = () => new Map([...from(0, [1]), ...from(100, [2]), ...from(200, [3])]);

async function poll(tcp, device, link = {}) {
  const devices = [{ name: 'meter', poll: '100ms', ...device }];
  const { id } = await runLink(backend, { driver: 'modbus', tcp, ...link, devices });
  const latest = async () =>
    Object.fromEntries(
      Object.entries((await backend.api.get(`/devices/${id}`)).latest).map(([metric, { value }]) => [metric, value]),
    );
  return { id, latest, errors: () => backend.api.all(`/devices/${id}/errors`) };
}

test('a server that closes after each reply gives all blocks at each poll, and takes a command once', async () => {
  const { tcp, requests } = await registerServer(apart(), ({ socket, reply }) => socket.end(reply));
  const { id, errors } = await poll(tcp, { metrics: APART });
  await until(async () => (await backend.api.values(id, 'c')).length >= 10);
  // One that came to a socket after its reply was never answered.
  const reads = requests.filter(({ socket }, i) => requests[i - 1]?.socket !== socket).map(({ start }) => start);
  expect(reads.slice(0, 30)).toEqual(Array(10).fill([0, 100, 200]).flat());
  expect((await backend.api.command(id, 'set-a', { value: 7 })).status).toBe('succeeded');
  expect([requests.filter(({ code }) => code === 6).length, await errors()]).toEqual([1, []]);
});

test('a connection that stays open and no longer answers is replaced', async () => {
  const { tcp } = await registerServer(apart(), ({ connection }) => connection === 1);
  const { latest } = await poll(tcp, { metrics: APART }, { timeout: '100ms' });
  await expect.poll(latest).toEqual({ a: 1, b: 2, c: 3 });
});

test('settle leaves a server its pause after connecting', async () => {
  const { tcp, requests } = await registerServer(apart(), ({ age, socket }) => age < 300 && socket.destroy());
  const { latest } = await poll({ ...tcp, settle: '1s' }, { metrics: APART });
  await expect.poll(latest).toEqual({ a: 1, b: 2, c: 3 });
  expect(requests.at(-1).connection).toBe(1);
});

test('an illegal register is reported once, costs no neighbour, and is read again when it is back', async () => {
  const registers = new Map([...from(0, [10, 11]), ...from(3, [13, 14])]);
  const metrics = Object.fromEntries([0, 1, 2, 3, 4].map((register) => [`r${register}`, { register }]));
  const { id, latest, errors } = await poll((await registerServer(registers)).tcp, { metrics });
  await until(async () => (await backend.api.values(id, 'r4')).length >= 5);
  expect(await latest()).toEqual({ r0: 10, r1: 11, r3: 13, r4: 14 });
  expect(await errors()).toMatchObject([{ name: 'ILLEGAL_DATA_ADDRESS', description: expect.stringMatching(/r2$/) }]);
  registers.set(2, 12);
  await expect.poll(latest).toMatchObject({ r2: 12 });
});

test.each([0, 100])('a request for register %i that is met with silence costs no other', async (ignored) => {
  const { tcp } = await registerServer(apart(), ({ start }) => start === ignored);
  const { id, latest, errors } = await poll(tcp, { metrics: APART }, { timeout: '100ms' });
  await until(async () => (await backend.api.values(id, 'c')).length >= 5);
  expect(await latest()).toEqual(ignored ? { a: 1, c: 3 } : { b: 2, c: 3 });
  expect((await errors()).filter(({ name }) => name === 'UNANSWERED')).toMatchObject([{ value: `holding ${ignored}` }]);
});

test('registers go by the numbers that manuals print, and a metric has a rate of its own', async () => {
  const { tcp, requests } = await registerServer(apart());
  const metrics = { fast: { ref: 40_001 }, slow: { ref: 300_101, poll: '1h' } };
  const { latest } = await poll(tcp, { metrics });
  await until(() => requests.length >= 8);
  await expect.poll(latest).toEqual({ fast: 1, slow: 2 });
  const others = requests.filter(({ code, start }) => code !== 3 || start !== 0);
  expect(others).toMatchObject([{ code: 4, start: 100, count: 1 }]);
});

test('SunSpec is found at any base, and found anew when a firmware update moves its models', async () => {
  const inverter = (watts) => [101, 50, ...Array(12).fill(0xffff), watts, 1, ...Array(36).fill(0xffff)];
  const chain = (gap, watts) => from(50_000, [0x5375, 0x6e53, 1, gap, ...Array(gap).fill(0), ...inverter(watts)]);
  const registers = new Map(chain(65, 120));
  const { latest, errors } = await poll((await registerServer(registers)).tcp, { profile: 'sunspec' });
  await expect.poll(latest).toMatchObject({ power: 1200 });
  for (const [register, value] of chain(66, 130)) registers.set(register, value);
  await expect.poll(latest).toMatchObject({ power: 1300 });
  expect(await errors()).toMatchObject([{ name: 'MODEL_MOVED' }]);
});

test('a capture of a request and its reply gives readings, and only its own byteOrder swaps a text', async () => {
  const text = 'register: 5, type: text, length: 6';
  const link = await firstLink(`links:
  - driver: modbus
    tcp: { host: x, port: 502 }
    devices: [{ name: m, byteOrder: little, metrics: { maker: { ${text}, byteOrder: little }, plain: { ${text} } } }]`);
  const [request, reply] = ['0001 0000 0006 01 03 0005 0003', '0001 0000 0009 01 03 06 694768746275'].map(fromHex);
  expect(listener(link)(request, reply).readings).toEqual([
    ['maker', 'Github'],
    ['plain', 'iGhtbu'],
  ]);
});

test('polls that a slow link has no time for are counted', async () => {
  const { tcp } = await registerServer(apart(), ({ socket, reply }) => setTimeout(() => socket.write(reply), 50));
  const { id } = await poll(tcp, { poll: '10ms', metrics: { a: APART.a } });
  const stats = await backend.api.until(`/devices/${id}/stats`, ({ framesOk }) => framesOk > 10);
  expect(stats.pollsSkipped).toBeGreaterThan(stats.framesOk);
});

test('a device that a Modbus gateway cannot reach rests, and is not online', async () => {
  const unreached = ({ socket, reply }) =>
    reply[6] === 2 && socket.write(Buffer.from([...reply.subarray(0, 5), 3, 2, 0x83, 11]));
  const { tcp, requests } = await registerServer(apart(), unreached);
  const devices = [1, 2].map((address) => ({ name: `d${address}`, address, poll: '10ms', metrics: { a: APART.a } }));
  const { ids } = await runLink(backend, { driver: 'modbus', tcp, devices });
  await backend.api.until(`/devices/${ids[0]}/stats`, ({ framesOk }) => framesOk > 100);
  expect(requests.filter(({ reply }) => reply[6] === 2).length).toBeLessThan(requests.length / 10);
  expect((await backend.api.get(`/devices/${ids[1]}`)).online).toBe(false);
  expect((await backend.api.all(`/devices/${ids[1]}/errors`)).map(({ name }) => name)).toContain(
    'GATEWAY_TARGET_FAILED',
  );
});
