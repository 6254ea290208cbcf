import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Aedes } from 'aedes';
import { beforeAll, expect, test, vi } from 'vitest';
import { intervalsOf } from '../../edge/intervals.ts';
import { Connection } from '../../edge/uplink/connection.ts';
import { Passwords } from '../../edge/uplink/passwords.ts';
import { encodeAck } from '../../src/contract/wire2/acks.ts';
import { decodeRecords } from '../../src/contract/wire2/decode.ts';
import { createLog } from '../../src/platform/log.ts';
import { readSpool } from '../chaos/checker.ts';
import { connect, serve } from '../support/backend.ts';
import { fillSpool } from '../support/backlog.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { query } from '../support/services.ts';
import { range, seeded, until } from '../support/wait.ts';
import { watchedSite } from '../support/watched-site.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const repeats = (numbers) => numbers.length - new Set(numbers).size;

/** An agent that has begun to send a backlog over a slow line. */
async function behindBacklog(shape) {
  const [site, random, start] = [await watchedSite(backend), seeded(1), Date.now() - 1e7];
  // At seven bytes each, they need the line for five minutes.
  const backlog = range(120_000).map((n) => [start + n, 'counter', 'old', random()]);
  const drained = async () => (await api.get(`/devices/${site.id}.counter/stats`)).metrics.old?.count ?? 0;
  fillSpool(site.spoolDir, backlog);
  site.line.slow(shape);
  await site.start();
  await site.known();
  await until(drained);
  return { site, backlog, drained };
}

test('on a slow line a live reading and a result pass the backlog, and all goes once, on one connection', async () => {
  const { site, backlog, drained } = await behindBacklog({ bytesPerSecond: 3000, roundTripMs: 600, loss: 0.02 });
  site.count([7]);
  expect(await site.forward()).toBe('succeeded');
  await expect.poll(site.stored).toEqual([7]);
  expect(await drained()).toBeLessThan(backlog.length / 5);
  expect(Math.max(...site.on('records').map(({ length }) => length))).toBeLessThan(6000);

  site.line.heal();
  await expect.poll(drained).toBe(backlog.length);
  expect(await api.values(`${site.id}.counter`, 'old')).toEqual(backlog.map((record) => record[3]));
  expect([site.line.counts.connections, repeats(site.numbers())]).toEqual([1, 0]);
});

test('live readings that were held up by a stall still pass the backlog', async () => {
  const shape = { bytesPerSecond: 3000, roundTripMs: 600 };
  const { site, backlog, drained } = await behindBacklog(shape);
  await until(async () => (await drained()) > 1500);
  site.line.stall();
  for (const n of range(14)) {
    site.count([n]);
    await sleep(500);
  }
  site.line.heal();
  site.line.slow(shape);
  await expect.poll(site.stored).toEqual(range(14));
  expect(await drained()).toBeLessThan(backlog.length / 5);
  expect(site.line.counts.connections).toBe(1);
});

test('the newest of more live readings than the line carries passes the older ones', async () => {
  const [site, random] = [await watchedSite(backend), seeded(2)];
  await site.start();
  await site.known();
  site.line.slow({ bytesPerSecond: 2000, roundTripMs: 600 });
  const burst = range(60_000).map(() => 1 + Math.floor(random() * 2 ** 31));
  const stats = async () => (await api.get(`/devices/${site.id}.counter/stats`)).metrics.moisture;
  site.count(burst);
  await until(async () => (await stats())?.count > 2000);
  site.count([0]);
  await until(async () => (await stats()).min === 0);
  expect((await stats()).count).toBeLessThan(burst.length / 2);
});

test('a message that the line is still carrying is not sent again', async () => {
  const site = await watchedSite(backend);
  await site.start();
  await site.known();
  // Its round trip is twice the shortest wait for an acknowledgement.
  site.line.slow({ bytesPerSecond: 2000, roundTripMs: 4000 });
  site.count([1]);
  await expect.poll(site.stored).toEqual([1]);
  expect(await site.forward()).toBe('succeeded');
  const readings = site.packed().flatMap(({ columns }) => columns);
  expect([site.line.counts.connections, readings.length, repeats(site.numbers())]).toEqual([1, 1, 0]);
});

test('values cross the spool and the wire bit for bit', async () => {
  const values = [-0, 0, 0.1 + 0.2, 21.5, 5e-324, -1e290, 2 ** 53 - 1, Math.fround(0.1), 1e23];
  const [site, start] = [await watchedSite(backend), Date.now() - 1000];
  fillSpool(
    site.spoolDir,
    [...values, '007', '\ufeff😀'].map((value, n) => [start + n, 'counter', 'odd', value]),
  );
  await site.start();
  await expect.poll(() => api.values(`${site.id}.counter`, 'odd')).toHaveLength(values.length + 2);
  const rows = await query(
    backend.databaseUrl(),
    `SELECT * FROM reporting.readings WHERE device = '${site.id}.counter' ORDER BY time`,
  );
  expect(rows.map(({ value, text }) => value ?? text)).toEqual([...values, '007', '\ufeff😀']);
});

/** Stands in for a backend that tells the time, on a broker that has none. */
async function standIn(site, { acknowledges, wire = 2 }) {
  const { url } = await bareBroker();
  site.line.lead(url);
  const client = await connect(url, {});
  const answer = (channel, body) =>
    client.publish(`wireloom/v1/gateways/${site.id}/${channel}`, JSON.stringify({ v: 1, ...body }));
  client.on('message', (topic, payload) => {
    if (payload.length === 0) return;
    const { stream, echo, seq, count } = topic.endsWith('status') ? JSON.parse(payload) : decodeRecords(payload);
    if (echo) answer('clock', { stream, echo, now: Date.now(), wire });
    else if (count && acknowledges())
      client.publish(topic.replace(/records$/, 'acks'), encodeAck({ stream, ranges: [[seq, seq + count - 1]] }));
  });
  await client.subscribeAsync(['records', 'status'].map((channel) => `wireloom/v1/gateways/${site.id}/${channel}`));
  return {
    send: (id, params = { ticks: 1 }) =>
      answer('commands', { id, device: 'motor', name: 'forward', params, expiresAt: Date.now() + 1e6 }),
    /** How many records, however often each was sent, tell of a command's end. */
    ends(id) {
      const numbered = site
        .packed()
        .flatMap(({ seq, order, others }) =>
          [...order].flatMap((place, n) => (place === 0 ? [[seq + n, others.shift()]] : [])),
        );
      return [...new Map(numbered).values()].filter((record) => record.id === id && record.status !== 'acknowledged')
        .length;
    },
  };
}

test('for a backend without wire version 2, the records stay in the spool, and the log says why', async () => {
  const site = await watchedSite(backend);
  await standIn(site, { acknowledges: () => true, wire: 1 });
  await site.spawn().says(/the backend is too old/);
  expect(site.packed()).toEqual([]);
});

test('a repeated command is answered again only once the first answer is acknowledged', async () => {
  const site = await watchedSite(backend);
  let acknowledging = true;
  const { send, ends } = await standIn(site, { acknowledges: () => acknowledging });
  const [first, second] = [randomUUID(), randomUUID()];
  await site.start();
  await until(() => site.on('records').length > 0);
  acknowledging = false;
  send(first);
  await until(() => ends(first));
  for (const id of [first, first, second]) send(id);
  await until(() => ends(second));
  const { length } = site.motor.heard;
  expect(ends(first)).toBe(1);
  acknowledging = true;
  await until(() => send(first) && ends(first) > 1);
  expect(site.motor.heard).toHaveLength(length);
});

test('a command that takes the line longer than a ping may does not end the connection', async () => {
  const [site, id] = [await watchedSite(backend), randomUUID()];
  const { send, ends } = await standIn(site, { acknowledges: () => true });
  await site.start();
  await until(() => site.on('records').length > 0);
  site.line.slow({ bytesPerSecond: 2000, roundTripMs: 100 });
  send(id, { padding: 'x'.repeat(54_000) });
  await until(() => ends(id) || site.line.counts.connections > 1, 60_000);
  expect(site.line.counts.connections).toBe(1);
});

test('after a message has outlasted the keepalive, one connection has time for the longest', async () => {
  const [{ url, broker }, keepalives] = [await bareBroker(), []];
  broker.preConnect = (_, { keepalive }, go) => go(null, keepalives.push(keepalive) > 0);
  const passwords = new Passwords(scratch(), 'gw', createLog('silent'));
  const connection = new Connection('gw', { url }, passwords, intervalsOf(0), () => '');
  defer(() => connection.close());
  const now = performance.now.bind(performance);
  for (const stuckMs of [90_000, 0]) {
    await once(connection, 'pong');
    const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + stuckMs);
    connection.drop();
    await once(connection, 'close');
    later.mockRestore();
  }
  await expect.poll(() => keepalives).toEqual([60, Math.ceil(2 ** 20 / 250), 60]);
});

test('a backend that does not offer version 2 is called too old, and the records wait for a newer one', async () => {
  const site = await watchedSite(backend);
  await standIn(site, { acknowledges: () => true, wire: 1 });
  await site.spawn().says(/the backend is too old/);
  const rows = () => readSpool(site.spoolDir, 'SELECT 1 FROM batch').length;
  const before = rows();
  site.count(range(10));
  await until(() => rows() > before);
  expect(site.packed()).toEqual([]);
  site.line.lead(backend.brokerUrl);
  site.line.cut();
  await expect.poll(site.stored).toEqual(range(10));
});

async function bareBroker() {
  const broker = await Aedes.createBroker();
  const server = createServer(broker.handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => new Promise((resolve) => broker.close(() => server.close(resolve))));
  return { broker, url: `mqtt://127.0.0.1:${server.address().port}` };
}
