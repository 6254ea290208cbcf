import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/backend.ts';
import { startDebianPostgres } from '../support/debian-postgres.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { startMailServer } from '../support/mail-server.ts';
import { startServices } from '../support/services.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';
import { range } from '../support/wait.ts';

test.concurrent('with two workers, kill -9 and an emptied Redis, each time fires once', async () => {
  const { env, redis } = await startServices();
  const [backend, worker] = await Promise.all([serve(env), serve(env, ['--role', 'worker'])]);
  const [{ api }, plug] = [backend, await tasmotaPlug(backend)];
  await api.post('/schedules', { id: 'often', cron: '* * * * * *', command: { device: plug.id, ...setPower(1) } });
  const goesOn = async () => {
    const since = new Date().toISOString();
    await api.until('/schedules/often/runs', ({ items }) => items[1]?.time > since);
  };
  await goesOn();
  await Promise.all([backend.child.kill(), worker.child.kill(), redis.kill()]);
  rmSync(join(redis.folder, 'appendonlydir'), { recursive: true });
  await redis.start();
  await Promise.all([backend.restart(), worker.restart()]);
  await goesOn();
  await api.patch('/schedules/often', { enabled: false });
  await api.until('/commands?status=queued&status=sent', ({ items }) => items.length === 0, 80_000);

  const commands = await api.all(`${plug.path}/commands?order=asc`);
  const first = Date.parse(commands[0].at);
  expect(commands.map(({ at }) => Date.parse(at) - first)).toEqual(range(commands.length).map((n) => n * 1000));
  expect(plug.got.length).toBeLessThanOrEqual(commands.length);
  expect(plug.got.length).toBeGreaterThanOrEqual(commands.filter(({ status }) => status === 'succeeded').length);
});

test.concurrent('in both nights when the clocks change, 02:30 fires once', async () => {
  const year = 2030;
  const clock = await fakeClock('+0');
  const travel = (time) => {
    const seconds = Math.round((Date.parse(`${year}-${time}Z`) - Date.now()) / 1000);
    clock.set(`${seconds < 0 ? '' : '+'}${seconds}`);
  };
  travel('03-31T00:50');
  const { api } = await serve({ ...clock.env, DATABASE_URL: (await startDebianPostgres({ env: clock.env })).url });
  await api.post('/devices', { id: 'lamp' });
  const command = { device: 'lamp', name: 'night', ttl: 7200 };
  for (const [id, cron] of Object.entries({ night: '30 2 * 3,10 sun#L', witness: '50 3 * * *' }))
    await api.post('/schedules', { id, cron, tz: 'Europe/Berlin', command });
  const passes = (time) =>
    api.until('/schedules/witness', ({ lastRun }) => lastRun?.time === `${year}-${time}:00.000Z`);
  travel('03-31T01:51');
  await passes('03-31T01:50');
  travel('10-27T00:31');
  await api.until('/schedules/night/runs', ({ items }) => items.length === 2);
  travel('10-27T02:51');
  await passes('10-27T02:50');
  expect(await api.all('/schedules/night/runs')).toMatchObject([
    { time: `${year}-10-27T00:30:00.000Z`, status: 'ran' },
    { time: `${year}-03-31T01:00:00.000Z`, status: 'ran' },
  ]);
});

test.concurrent('a schedule mails the usage report, as the route gives it', async () => {
  const [{ api }, server] = await Promise.all([serve(), startMailServer('plain')]);
  await api.post('/targets', {
    id: 'office',
    type: 'email',
    url: server.url(),
    from: 'a@example.com',
    to: 'b@example.com',
  });
  const hours = range(80).map((n) => `${Date.now() - (80 - n) * 3_600_000},${n * 1.5}\n`);
  await api.post('/devices/meter/import?create=true', `time,energy\n${hours.join('')}`);
  const report = {
    metric: 'energy',
    bucket: '1h',
    from: '-48h',
    to: '-24h',
    format: 'csv',
    locale: 'de-DE',
    notify: ['office'],
  };
  await api.post('/schedules', { id: 'bill', cron: '*/2 * * * * *', tz: 'Europe/Berlin', report });
  const [{ headers, text, attachments }] = await server.mails(1);
  await api.patch('/schedules/bill', { enabled: false });
  const { items } = await api.until(
    '/schedules/bill/runs',
    ({ items }) => items.at(-1).mails[0].status === 'delivered',
  );
  const [from, to] = [48, 24].map((ago) => Date.parse(items.at(-1).time) - ago * 3_600_000);
  const wanted = await api.get(
    `/reports/usage?metric=energy&bucket=1h&from=${from}&to=${to}&tz=Europe/Berlin&format=csv&locale=de-DE`,
  );
  expect([headers.subject, Object.values(attachments)]).toEqual(['Usage report: bill', [wanted]]);
  expect(text).toContain('Meters: 1.');
  await expect(api.ok('DELETE', '/targets/office')).rejects.toThrow('the schedule that mails it a report: bill');
});
