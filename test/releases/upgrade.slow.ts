// Builds each release, and upgrades its running installation.
import { expect, test } from 'vitest';
import { addGateway, serve } from '../support/backend.ts';
import { Child } from '../support/processes.ts';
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
    const [old, { links, counter }] = [await serve({}, [], cli), await startSite()];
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
    const { api } = await serve(old.env);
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

test.each(RELEASES)(
  'today’s agent works with the backend of %s, and with its upgrade',
  { timeout: 900_000 },
  async (commit) => {
    const { cli } = await buildRelease(commit);
    const [old, { links, counter }] = [await serve({}, [], cli), await startSite()];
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
    await works((await serve(old.env)).api, 100);
  },
);
