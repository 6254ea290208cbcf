import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { addGateway, onTcp, runLink, serve } from '../support/backend.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function soil(options = {}, device = {}) {
  const board = new SoilBoard({ calibrationMs: 600, intervalMs: 50, moisture: () => 42, ...options });
  const link = {
    driver: 'telegram',
    tcp: await onTcp(board),
    timeout: '250ms',
    devices: [{ name: 'soil', calibrationTime: '800ms', ...device }],
  };
  return { board, ...(await runLink(backend, link)) };
}
const steps = ({ history }) => history.map(({ status }) => status);

test("the result is the device's own answer, with its history", async () => {
  const { id } = await soil();
  const command = await api.command(id, 'status');
  expect(command).toMatchObject({
    status: 'succeeded',
    result: { version: '1', sensor: 'C' },
    error: null,
    attempts: 1,
    requestedBy: 'WIRELOOM_ADMIN_KEY',
  });
  await expect
    .poll(async () => steps(await api.get(`/commands/${command.id}`)))
    .toEqual(['queued', 'sent', 'acknowledged', 'succeeded']);
});

test('sendval is acknowledged and then refused, until the board is calibrated', async () => {
  const { id, board } = await soil();
  expect(await api.command(id, 'sendval', { enabled: true })).toMatchObject({
    status: 'failed',
    error: { code: 3, name: 'ER_NOT_CAL' },
  });
  const refused = await api.until(`/devices/${id}`, ({ needs }) => needs.includes('calibrate'));
  expect(refused.settings.sendval).toMatchObject({ desired: { enabled: true }, applied: null });

  expect((await api.command(id, 'calibrate')).status).toBe('succeeded');
  const working = await api.until(
    `/devices/${id}`,
    ({ latest, settings }) => latest.moisture && settings.sendval.applied,
  );
  expect([working.needs, working.latest.moisture, board.executions.get('calibrate')]).toMatchObject([
    [],
    { value: 42, unit: '%' },
    1,
  ]);
});

test('a failed calibration says so', async () => {
  const { id, board } = await soil();
  board.calibrationFails = true;
  expect(await api.command(id, 'calibrate')).toMatchObject({ status: 'failed', error: { name: 'ER_CAL' } });
});

test('a lost calibrate is repeated only after status has shown that it is not running', async () => {
  const { id, board } = await soil({ calibrationMs: 1500 }, { calibrationTime: '2s' });
  board.loseRequests = 1;
  expect((await api.command(id, 'calibrate')).status).toBe('succeeded');
  expect([...board.executions]).toEqual([
    ['status', 2],
    ['calibrate', 1],
  ]);
});

test('a command that gets no answer is unknown, not failed', async () => {
  const { id, board } = await soil();
  board.powered = false;
  expect(await api.command(id, 'status')).toMatchObject({ status: 'unknown', error: { code: 'TIMEOUT' }, attempts: 3 });
});

test.each([
  [{ name: 'reboot' }, 'name must be one of status, calibrate, sendval'],
  [{ name: 'sendval' }, 'enabled is required'],
  [{ name: 'sendval', params: { enabled: 'yes' } }, 'enabled must be boolean'],
  [{ name: 'status', params: { x: 1 } }, 'there is no parameter "x"'],
  [{ name: 'status', ttl: -1 }, 'ttl: must be a number of seconds'],
])('%j is refused at once', async (body, detail) => {
  const answer = await api.request('POST', `/devices/${(await soil()).id}/commands`, body);
  expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(detail)]);
});

test('an Idempotency-Key gives one command, and a conflict with another body', async () => {
  const { id, board } = await soil();
  const post = (name) => api.request('POST', `/devices/${id}/commands?wait=20`, { name }, { 'idempotency-key': 'k' });
  const answers = await Promise.all(range(5).map(() => post('status')));
  expect([
    new Set(answers.map(({ body }) => body.id)).size,
    board.executions.get('status'),
    (await post('calibrate')).status,
  ]).toEqual([1, 1, 409]);
});

test("a calibration holds up its own device's queue and no other, and what waits can be cancelled", async () => {
  const [slow, other] = [await soil({ calibrationMs: 60_000 }, { calibrationTime: '60s' }), await soil()];
  const running = await api.post(`/devices/${slow.id}/commands`, { name: 'calibrate' });
  const waiting = await api.post(`/devices/${slow.id}/commands`, { name: 'status' });
  await api.until(`/commands/${running.id}`, ({ status }) => status === 'acknowledged');
  expect((await api.command(other.id, 'status')).status).toBe('succeeded');
  expect(await api.all(`/devices/${slow.id}/commands?status=queued`)).toMatchObject([{ id: waiting.id }]);
  expect((await api.post(`/commands/${waiting.id}/cancel`)).status).toBe('cancelled');
  expect((await api.request('POST', `/commands/${running.id}/cancel`)).status).toBe(409);

  // The backend sends an open command again and again.
  await api.until(`/commands/${running.id}`, ({ deliveries }) => deliveries > 1);
  expect([...slow.board.executions]).toEqual([['calibrate', 1]]);
});

test('commands run in the order they were made', async () => {
  const { id, board } = await soil({ calibrated: true });
  const made = [];
  for (const n of range(9))
    made.push(await api.post(`/devices/${id}/commands`, { name: 'sendval', params: { enabled: n % 2 === 1 } }));
  await api.get(`/commands/${made.at(-1).id}?wait=30`);
  const ends = (await api.all(`/devices/${id}/commands?order=asc`)).map(
    ({ history }) => history.find(({ status }) => status === 'succeeded').time,
  );
  expect([ends, board.streaming, board.executions.get('sendval')]).toEqual([ends.toSorted(), false, 9]);
});

test('settings are applied again after a restart and after silence, and a lost calibration shows', async () => {
  const { id, board, agent, gateway } = await soil({ calibrated: true }, { silence: '400ms' });
  await api.command(id, 'sendval', { enabled: true });
  await agent.stop();
  board.streaming = false;
  await gateway.start();
  await expect.poll(() => board.streaming).toBe(true);
  board.streaming = false;
  await expect.poll(() => board.streaming).toBe(true);
  board.powerCycle();
  await api.until(`/devices/${id}`, ({ needs }) => needs.includes('calibrate'));
  expect(board.executions.has('calibrate')).toBe(false);
});

test('an agent killed between journal and answer reports unknown, and never runs it again', async () => {
  const board = new SoilBoard({ calibrationMs: 1500 });
  const gateway = await addGateway(backend, [
    { driver: 'telegram', tcp: await onTcp(board), devices: [{ name: 'soil' }] },
  ]);
  const [id, agent] = [`${gateway.id}.soil`, gateway.spawn()];
  await api.until(`/devices/${id}`, ({ driver }) => driver);
  const command = await api.post(`/devices/${id}/commands`, { name: 'calibrate' });
  await expect.poll(() => board.executions.get('calibrate')).toBe(1);
  await agent.kill();
  await expect.poll(() => board.calibrated).toBe(true);
  agent.start();
  expect(await api.get(`/commands/${command.id}?wait=30`)).toMatchObject({
    status: 'unknown',
    error: { code: 'INTERRUPTED' },
  });
  expect((await api.command(id, 'status')).status).toBe('succeeded');
  expect(board.executions.get('calibrate')).toBe(1);
});

test('a command expires at the gateway while its port is closed, and is never run', async () => {
  const { id } = await runLink(backend, {
    driver: 'telegram',
    serial: { path: 'unplugged' },
    devices: [{ name: 'soil' }],
  });
  await api.until(`/gateways/${id.split('.')[0]}`, ({ online }) => online);
  expect(steps(await api.command(id, 'status', {}, { ttl: 2 }))).toEqual(['queued', 'sent', 'expired']);
});

test('commands made while the gateway is away outlive a backend restart, or expire', async () => {
  const { id, board, agent, gateway } = await soil();
  await agent.stop();
  await api.until(`/gateways/${gateway.id}`, ({ online }) => !online);
  const brief = await api.post(`/devices/${id}/commands`, { name: 'calibrate', ttl: 0.5 });
  const patient = await api.post(`/devices/${id}/commands`, { name: 'status' });
  await backend.child.kill();
  await backend.restart();
  await gateway.start();
  expect((await api.get(`/commands/${patient.id}?wait=30`)).status).toBe('succeeded');
  expect([(await api.get(`/commands/${brief.id}`)).status, [...board.executions]]).toEqual([
    'expired',
    [['status', 1]],
  ]);
});
