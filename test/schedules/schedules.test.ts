import { beforeAll, expect, test } from 'vitest';
import { iso } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { addCustomer, expectStatus } from '../support/customers.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const EACH_SECOND = '* * * * * *';
const add = (body, client = api) => client.post('/schedules', { id: uniqueName('plan'), cron: EACH_SECOND, ...body });
const lastRun = ({ id }, check) => api.until(`/schedules/${id}`, ({ lastRun }) => lastRun && check(lastRun));
const setNext = ({ id }, time, plannedAt = time) =>
  backend
    .database()
    .query('UPDATE schedule SET next_at = $2, planned_at = $3 WHERE id = $1', [id, iso(time), iso(plannedAt)]);

test.concurrent('it shows its next times, commands at each, and can be paused', async () => {
  const plug = await tasmotaPlug(backend);
  const schedule = await add({ command: { device: plug.id, ...setPower(1) }, tz: 'Asia/Tokyo' });
  expect(schedule.next.map((time) => Date.parse(time) - Date.parse(schedule.next[0]))).toEqual([
    0, 1000, 2000, 3000, 4000,
  ]);
  await api.until(`/schedules/${schedule.id}/runs`, ({ items }) => items[1]?.counts?.succeeded);
  expect(await api.patch(`/schedules/${schedule.id}`, { enabled: false })).toMatchObject({
    next: [],
    tz: 'Asia/Tokyo',
  });
  expect(await api.patch(`/schedules/${schedule.id}`, { cron: '0 6 * * *' })).toMatchObject({ enabled: false });
  const [runs, commands] = [
    await api.all(`/schedules/${schedule.id}/runs?limit=1`),
    await api.all(`${plug.path}/commands`),
  ];
  expect(commands).toMatchObject(
    runs.map(({ time, batch }) => ({ at: time, batch, requestedBy: `schedule ${schedule.id} (WIRELOOM_ADMIN_KEY)` })),
  );
});

test.concurrent('a time that was missed for longer than its ttl is recorded, and a later one is made up for', async ({
  expect,
}) => {
  const plug = await tasmotaPlug(backend);
  const minute = Math.floor(Date.now() / 60_000 - 30) * 60_000;
  const cron = `${new Date(minute).getUTCMinutes()} * * * *`;
  const schedule = await add({ cron, command: { device: plug.id, ...setPower(1), ttl: 3600 } });
  await setNext(schedule, minute - 150 * 3_600_000);
  await lastRun(schedule, ({ counts }) => counts?.succeeded);
  const runs = await api.all(`/schedules/${schedule.id}/runs`);
  expect(runs.map(({ status }) => status)).toEqual(['ran', ...Array(100).fill('missed')]);
  expect([runs[0].time, runs[1].reason]).toEqual([iso(minute), expect.stringContaining('so are all its times until')]);

  // The clock goes back, and brings that time round again.
  await setNext(schedule, minute);
  const nextAt = async () =>
    Number(
      (await backend.database().query('SELECT next_at FROM schedule WHERE id = $1', [schedule.id])).rows[0].next_at,
    );
  await expect.poll(nextAt).toBe(minute + 3_600_000);
  // The clock has been years ahead.
  await setNext(schedule, minute + 1e11);
  await expect.poll(nextAt).toBe(minute + 3_600_000);
  expect(await api.all(`${plug.path}/commands`)).toHaveLength(1);
});

test.concurrent("it keeps to its customer's devices, and to its author's rights", async () => {
  const [customer, tags] = [await addCustomer(backend), [uniqueName('tag')]];
  const [own, foreign] = [await tasmotaPlug(customer, { tags }), await tasmotaPlug(backend, { tags })];
  const key = await customer.api.post('/keys', { name: 'caretaker', role: 'operate' });
  const schedule = await add({ command: { tag: tags, ...setPower(1) } }, new Api(api.url, key.key));
  await lastRun(schedule, ({ counts }) => counts?.succeeded);
  await customer.api.ok('DELETE', `/keys/${key.id}`);
  const { warnings } = await lastRun(
    schedule,
    ({ status, reason }) => status === 'refused' && /caretaker/.test(reason),
  );
  expect(warnings).toHaveLength(1);
  expect(await customer.api.patch(`/schedules/${schedule.id}`, {})).toMatchObject({
    author: `key of ${customer.id}`,
    warnings: [],
  });
  await lastRun(schedule, ({ status }) => status === 'ran');
  await api.patch(own.path, { customer: null });
  await lastRun(schedule, ({ reason }) => reason === 'no device is selected');
  expect(foreign.got).toEqual([]);
  expect((await expectStatus(409, api, 'DELETE', `/customers/${customer.id}`)).detail).toContain('schedules (1)');
});

test.concurrent('what can never run is refused', async () => {
  const [plug, hook] = [
    await tasmotaPlug(backend),
    await api.post('/targets', { id: 'hook', type: 'webhook', url: 'http://127.0.0.1:1' }),
  ];
  const command = { device: plug.id, ...setPower(1) };
  const reasons = [
    [{}, 'one of command and report'],
    [{ command, cron: '0 0 31 2 *' }, 'no time that is still to come'],
    [{ command, tz: 'Berlin' }, 'tz: must be a time zone'],
    [{ command: setPower(1) }, 'command: needs one of device'],
    [{ command: { ...command, ...setPower(7) } }, 'value must be 1 or 0'],
    [{ report: { metric: 'e', notify: [hook.id] } }, 'hook is no mail target'],
  ];
  for (const [body, reason] of reasons) await expect(add(body)).rejects.toThrow(reason);
});
