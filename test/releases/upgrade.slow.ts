// Builds each release, and upgrades its running installation.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addGateway, serveEmbedded } from '../support/backend.ts';
import { Child, CLI, run } from '../support/processes.ts';
import { valueFrames } from '../support/raw-device.ts';
import { range } from '../support/wait.ts';
import { buildRelease } from './build-release.ts';
import { RELEASES } from './fixtures.ts';
import { startSite } from './site.ts';

test.each(RELEASES)(
  'the data folder and the agent of %s work with today’s backend',
  { timeout: 900_000 },
  async (commit) => {
    const { cli } = await buildRelease(commit);
    const [old, { links, counter }] = [await serveEmbedded({}, [], cli), await startSite()];
    const gateway = await addGateway(old, links);
    const agent = new Child([process.execPath, cli, 'edge', '--config', gateway.file]);
    const count = (from) => counter.say(valueFrames(range(100).map((n) => from + n)));
    const counted = (api, total) => expect.poll(() => api.values(`${gateway.id}.counter`)).toEqual(range(total));
    const forward = async (api) => (await api.command(`${gateway.id}.motor`, 'forward', { ticks: 1 })).status;
    await old.api.until(`/devices/${gateway.id}.motor`, ({ driver }) => driver);
    count(0);
    await counted(old.api, 100);
    expect(await forward(old.api)).toBe('succeeded');
    const before = await old.api.all(`/devices/${gateway.id}.counter/readings`);

    await old.child.stop();
    count(100);
    const { api } = await serveEmbedded(old.env);
    await counted(api, 200);
    expect((await api.all(`/devices/${gateway.id}.counter/readings`)).slice(0, 100)).toMatchObject(before);
    expect(await forward(api)).toBe('succeeded');

    await agent.stop();
    gateway.spawn();
    expect(await forward(api)).toBe('succeeded');
    count(200);
    await counted(api, 300);
    expect((await api.get(`/devices/${gateway.id}.counter/stats`)).readings).toBe(300);
    expect(await api.all('/set-aside')).toEqual([]);
  },
);

/** The changelog says how b043014 differs. */
const RECENT = RELEASES.filter((commit) => commit !== 'b043014');

test.each(RECENT)(
  'today’s agent works with the backend of %s, and with its upgrade',
  { timeout: 900_000 },
  async (commit) => {
    const { cli } = await buildRelease(commit);
    const [old, { links, counter }] = [await serveEmbedded({}, [], cli), await startSite()];
    const gateway = await addGateway(old, links, { uplink: { every: '2s' } });
    gateway.spawn();
    async function works(api, from) {
      await api.until(`/gateways/${gateway.id}`, ({ online, devices }) => online && devices === 3);
      counter.say(valueFrames(range(100).map((n) => from + n)));
      await expect.poll(() => api.values(`${gateway.id}.counter`)).toEqual(range(from + 100));
      expect((await api.command(`${gateway.id}.motor`, 'forward', { ticks: 1 })).status).toBe('succeeded');
      await api.until(`/devices/${gateway.id}.counter/stats`, ({ framesOk }) => framesOk === from + 100);
      await api.until(`/gateways/${gateway.id}/frames?link=counter`, ({ items }) => items.length > 0);
      expect((await api.get(`/gateways/${gateway.id}`)).links).toHaveLength(3);
      expect(await api.all('/set-aside')).toEqual([]);
    }
    await works(old.api, 0);
    await old.child.stop();
    await works((await serveEmbedded(old.env)).api, 100);
  },
);

test.each(RECENT)('a file that %s imported adds nothing when it comes again', { timeout: 900_000 }, async (commit) => {
  const folder = join(import.meta.dirname, '../history/exports');
  const files = [
    ...readdirSync(folder).flatMap((name) => (name.endsWith('.csv') ? [readFileSync(join(folder, name))] : [])),
    `time,a\n${['01:30', '02:00', '02:00', '02:30', '02:30'].map((clock, n) => `2025-10-26 ${clock},${n}\n`).join('')}`,
    'time;a;b\n2026-01-13 10:00;0,5 kWh;3.301\n',
    `Time (GMT-05:00),a\n${range(10)
      .map((n) => `2026-01-13 1${n}:00,0\n`)
      .join('')}`,
  ];
  const upload = async (api, id, file) =>
    (await api.request('POST', `/devices/file-${id}/import?tz=Europe/Berlin`, file, { 'content-type': 'text/csv' }))
      .body;
  const old = await serveEmbedded({}, [], (await buildRelease(commit)).cli);
  const imported = [];
  for (const [id, file] of files.entries()) {
    await old.api.post('/devices', { id: `file-${id}` });
    if ((await upload(old.api, id, file)).stored > 0) imported.push(id);
  }
  expect(imported.length).toBeGreaterThan(10);

  await old.child.stop();
  const { api } = await serveEmbedded(old.env);
  await run([process.execPath, CLI, 'pack'], { env: old.env });
  // Where the release mixed two sensors, the file is now refused.
  for (const id of imported) expect([id, (await upload(api, id, files[id])).stored ?? 0]).toEqual([id, 0]);
});

test.each(RELEASES)(
  'the readings of %s are moved in place, and its cursors go on',
  { timeout: 900_000 },
  async (commit) => {
    const old = await serveEmbedded({}, [], (await buildRelease(commit)).cli);
    await old.api.post('/devices', { id: 'd' });
    // The second file has other values for the same times, in the same places.
    for (const offset of [0, 0.5]) {
      const rows = range(3000).map(
        (n) => `${Date.UTC(2025, 0, 31) + n * 60_000},${(n % 50) + offset},${n % 7 ? 'on' : offset}\n`,
      );
      await old.api.request('POST', '/devices/d/import', `time,a,b\n${rows.join('')}`, { 'content-type': 'text/csv' });
    }
    const paths = ['export', 'series?bucket=1h', 'series?bucket=7m'].map((path) => `/devices/d/${path}`);
    for (const query of RECENT.includes(commit) ? ['limit=1', 'limit=2', 'limit=1001&order=desc'] : []) {
      const path = `/devices/d/readings?${query}`;
      paths.push(`${path}&cursor=${(await old.api.get(path)).next}`);
    }
    const answers = (api) => Promise.all(paths.map((path) => api.get(path).then((answer) => answer.items ?? answer)));
    const before = await answers(old.api);
    await old.child.stop();

    const { api, child, restart } = await serveEmbedded(old.env);
    await child.says(/moving the previous/);
    await child.kill();
    await restart();
    expect(await answers(api)).toEqual(before);
    await run([process.execPath, CLI, 'pack'], { env: old.env });
    expect(await answers(api)).toEqual(before);
  },
);
