import { beforeAll, expect, test } from 'vitest';
import { encodeFirmwareError } from '../../src/protocols/telegram/codec.ts';
import { serve } from '../support/backend.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';
import { watchedSite } from '../support/watched-site.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** With these, nothing leaves or is written for the passing of time alone. */
const HOURLY = { uplink: { every: '1h' }, spool: { commitEvery: '1h' } };

/** The frames show that the agent has read the values, and asking for them sends no readings. */
async function capture(site, values) {
  site.count(values);
  const latest = Buffer.from(`${values.at(-1)}`).toString('hex');
  await api.until(`/gateways/${site.id}/frames?link=counter`, ({ items }) => items[0].bytes.includes(latest));
}

test('readings gather, and leave with an error, a result, or a look', async () => {
  const site = await watchedSite(backend, HOURLY);
  await site.start();
  await site.known();
  await capture(site, [101, 102]);
  expect(site.packed().flatMap(({ columns }) => columns)).toEqual([]);

  site.counter.say(encodeFirmwareError(3));
  await api.until(`/devices/${site.id}.counter/errors`, ({ items }) => items.length === 1);
  expect(await site.stored()).toEqual([101, 102]);
  expect(await site.forward()).toBe('succeeded');

  await capture(site, [103]);
  expect((await api.request('POST', `/gateways/${site.id}/refresh`)).status).toBe(202);
  await expect.poll(site.stored).toEqual([101, 102, 103]);
  await api.until(`/devices/${site.id}.counter/stats`, ({ framesOk }) => framesOk === 4);
  expect((await api.request('POST', '/gateways/nobody/refresh')).status).toBe(404);
});

test('gathered readings leave by themselves, in one message', async () => {
  const site = await watchedSite(backend, { uplink: { every: '3s' }, spool: { commitEvery: '1s' } });
  await site.start();
  await site.known();
  site.count(range(50));
  await expect.poll(site.stored).toEqual(range(50));
  expect(site.packed().filter(({ columns }) => columns.length > 0)).toHaveLength(1);
});

test('a clean stop commits everything, even with no backend in reach', async () => {
  const site = await watchedSite(backend, HOURLY);
  const agent = site.spawn();
  await site.known();
  await capture(site, [101, 102]);
  site.line.refuse();
  expect(await agent.stop()).toBe(0);
  expect(await site.stored()).toEqual([]);
  site.line.heal();
  agent.start();
  await expect.poll(site.stored).toEqual([101, 102]);
});

test('the journal does not wait for a commit: a command is not run again after a kill', async () => {
  const site = await watchedSite(backend, HOURLY);
  const agent = site.spawn();
  await site.known();
  const { id } = await api.post(`/devices/${site.id}.stuck/commands`, { name: 'forward', params: { ticks: 1 } });
  await until(() => site.stuck.heard.length > 0);
  await agent.kill();
  const { length } = site.stuck.heard;
  agent.start();
  const ended = await api.until(`/commands/${id}`, ({ status }) => status === 'unknown');
  expect([ended.error.code, site.stuck.heard.length]).toEqual(['INTERRUPTED', length]);
});

test('raw frames stay at the gateway, but for a sample, until somebody looks', async () => {
  const site = await watchedSite(backend);
  await site.start();
  await site.known();
  site.count(range(15));
  await api.until(`/devices/${site.id}.counter/stats`, ({ framesOk }) => framesOk === 15);
  const sent = () => site.on('frames').flatMap((payload) => JSON.parse(payload).frames);
  await expect.poll(sent).toHaveLength(5);
  await api.until(`/gateways/${site.id}/frames?link=counter`, ({ items }) => items.length === 15);
  expect(sent()).toHaveLength(15);
});

test('a gateway that may be silent for minutes is online meanwhile, and takes commands', async () => {
  const site = await watchedSite(backend, { uplink: { every: '30s' } });
  await site.start();
  await site.known();
  await api.until(`/gateways/${site.id}`, ({ spool }) => spool.records === 0);
  const onlineAfter = async (silence) => {
    await query(
      backend.databaseUrl(),
      `UPDATE gateway SET last_seen = now() - interval '${silence}' WHERE id = '${site.id}'`,
    );
    return (await api.get(`/gateways/${site.id}`)).online;
  };
  await expect.poll(() => onlineAfter('11 minutes')).toBe(false);
  expect(await onlineAfter('9 minutes')).toBe(true);
  expect(await site.forward()).toBe('succeeded');
});

test('the bytes that a gateway shows are those of the line, across its restarts', async () => {
  const site = await watchedSite(backend);
  const agent = site.spawn();
  for (const round of range(2)) {
    await api.until(`/gateways/${site.id}`, ({ online, devices }) => online && devices === 3);
    site.count(range(2000).map((n) => 2000 * round + n));
    await expect.poll(site.stored).toHaveLength(2000 * (round + 1));
    await agent.stop();
    await api.until(`/gateways/${site.id}`, ({ online }) => !online);
    if (round === 0) agent.start();
  }
  // Each run's last status cannot count itself.
  const near = (line, shown) => line >= shown && line - shown < 2 * 250;
  const { up, down } = site.line.counts;
  const { traffic } = await api.until(
    `/gateways/${site.id}`,
    (view) => near(up, view.traffic.sent) && near(down, view.traffic.received),
  );
  const metrics = await (await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${api.key}` } })).text();
  for (const way of ['sent', 'received'])
    expect(metrics).toContain(`wireloom_gateway_${way}_bytes_total{gateway="${site.id}"} ${traffic[way]}\n`);
});
