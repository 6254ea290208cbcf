import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { readSpool } from '../chaos/checker.ts';
import { addGateway, onTcp, serve } from '../support/backend.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { startProxy } from '../support/proxy.ts';
import { RawDevice, valueFrames } from '../support/raw-device.ts';
import { until } from '../support/wait.ts';

const DAY_MS = 86_400_000;
let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

test.each(['stays wrong', 'is set meanwhile', 'stays wrong across a restart of the agent'])(
  'readings get their true time when the clock %s',
  async (story) => {
    const [board, uplink, clock] = [new RawDevice(), await startProxy(backend.brokerUrl), await fakeClock('-4000d')];
    // Each value is the true time at which it was sent.
    let sent = 0;
    board.onHear = () => sent++ < 1000 && board.say(valueFrames([Date.now()]));
    const link = {
      driver: 'telegram',
      tcp: await onTcp(board),
      timeout: '50ms',
      retries: 40,
      devices: [{ name: 'd', maxValue: 1e15, poll: '50ms' }],
    };
    const gateway = await addGateway({ api, brokerUrl: uplink.url }, [link]);
    uplink.refuse();
    const agent = gateway.spawn(clock.env);
    await agent.ready(() => sent > 10);
    if (story.includes('set')) {
      clock.set('+0');
      // libfaketime reads its file only now and then; the spool shows when the agent has seen the step.
      await until(() => readSpool(gateway.spoolDir, 'SELECT clock_offset FROM stream')[0] > DAY_MS);
    }
    if (story.includes('restart')) await agent.stop().then(() => agent.start());
    await until(() => sent > 40);
    const healedAt = Date.now();
    uplink.heal();

    const { clockSkewMs } = await api.until(`/gateways/${gateway.id}`, (state) => state.clockSkewMs !== null);
    expect(Math.round(clockSkewMs / DAY_MS) + 0).toBe(story.includes('set') ? 0 : -4000);
    const { items } = await api.until(
      `/devices/${gateway.id}.d/readings`,
      (page) => page.items.filter(({ value }) => value < healedAt).length > 35,
    );
    expect(items.filter(({ time, value }) => Math.abs(Date.parse(time) - value) > 1000)).toEqual([]);
  },
);

test.each(['-400d', '+400d'])('expiry holds at a gateway whose clock is %s', async (shift) => {
  const board = new SoilBoard();
  const gateway = await addGateway(backend, [
    { driver: 'telegram', tcp: await onTcp(board), devices: [{ name: 'there' }] },
    { driver: 'telegram', serial: { path: 'unplugged' }, devices: [{ name: 'away' }] },
  ]);
  gateway.spawn((await fakeClock(shift)).env);
  await api.until(`/devices/${gateway.id}.away`, ({ driver }) => driver);
  expect((await api.command(`${gateway.id}.there`, 'status')).status).toBe('succeeded');
  expect(
    (await api.command(`${gateway.id}.away`, 'status', {}, { ttl: 1.5 })).history.map(({ status }) => status),
  ).toEqual(['queued', 'sent', 'expired']);
});
