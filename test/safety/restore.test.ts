import { cpSync, existsSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { addDevice, addRule } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { addGateway, onTcp, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { freePort, runCli } from '../support/processes.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { backUp, newHost } from '../support/restoring.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

/** `count` has the device say values, and waits until the backend has them and the agent knows that. */
async function site(backend, spool = {}) {
  const board = new RawDevice();
  const gateway = await addGateway(backend, [countingLink({ tcp: await onTcp(board) })], { spool });
  const [{ api }, device] = [backend, `${gateway.id}.counter`];
  const stored = () => api.values(device);
  const opened = () => api.until(`/gateways/${gateway.id}`, ({ online, links }) => online && links[0].state === 'open');
  async function count(...values) {
    await opened();
    board.say(valueFrames(values));
    await until(async () => (await stored()).includes(values.at(-1)));
  }
  const gaps = () => api.all(`/gateways/${gateway.id}/gaps`);
  async function stop(agent) {
    await agent.stop();
    await api.until(`/gateways/${gateway.id}`, ({ online }) => !online);
  }
  return { ...gateway, device, stored, count, gaps, stop };
}

const compared = (backend, { id }) =>
  until(async () => {
    const sql = 'SELECT FROM gateway, heartbeat h WHERE gateway.id = $1 AND starts_with(compared, h.epoch)';
    return (await query(backend.databaseUrl(), sql, [id])).length > 0;
  });

test('after a restore, gateways send again what they keep, the rest is a gap, and what was deleted stays deleted', async () => {
  const old = await serveEmbedded();
  const { api } = old;
  const [keeping, brief, emptied] = [await site(old), await site(old, { keep: '1ms' }), await site(old)];
  const swapped = await site(old);
  const [direct, plain, rule] = [
    await addDevice(old),
    await plainGateway(old),
    await addRule(old, { losingRecords: true }),
  ];
  const agents = [await keeping.start(), await brief.start(), await emptied.start(), await swapped.start()];
  await Promise.all([keeping, brief, emptied, swapped].map(({ count }) => count(1, 2)));
  await plain.send(0, [[Date.now(), 'd', 'm', 1]]);
  await api.ok('DELETE', `/devices/${emptied.device}`);
  const leaked = await api.post('/keys', { name: 'leaked', role: 'operate' });
  const before = Date.now();
  const file = await backUp(old);

  await api.ok('DELETE', `/keys/${leaked.id}`);
  const lostAt = Date.now();
  await Promise.all([keeping.count(3), brief.count(3, 4, 5), direct.post([Date.now(), 1])]);
  await swapped.count(3);
  await Promise.all([keeping.stop(agents[0]), brief.stop(agents[1]), swapped.stop(agents[3])]);
  rmSync(swapped.spoolDir, { recursive: true });
  const [second] = [await keeping.start(), await brief.start(), await swapped.start()];
  await keeping.count(4);
  expect((await api.post(`/gateways/${keeping.id}/password`)).handover).toBe('confirmed');
  await keeping.stop(second);
  await old.child.stop();

  const env = await newHost(old);
  const { stdout } = await runCli(['restore', file], { env });
  expect(Date.parse(/, from (\S+)/.exec(stdout)[1])).toSatisfy((time) => time >= before && time <= lostAt);
  for (const name of [`leaked (operate, ${leaked.id})`, `gateway ${keeping.id}`, `device ${direct.id}`])
    expect(stdout).toContain(`\n  ${name}\n`);
  const restored = await serveEmbedded(env);
  const warnings = async () => (await api.get(`/gateways/${keeping.id}`)).warnings;
  expect(await warnings()).toEqual([expect.stringContaining('has yet to send again')]);
  await keeping.start();
  await keeping.count(5);
  await expect.poll(keeping.stored).toEqual([1, 2, 3, 4, 5]);
  await Promise.all([keeping, brief, emptied, swapped].map((gateway) => compared(restored, gateway)));
  await expect.poll(async () => [await warnings(), (await swapped.gaps()).length]).toEqual([[], 1]);
  await until(async () => (await api.all(`/gateways/${plain.id}/gaps`)).length > 0);
  expect([await keeping.gaps(), await emptied.gaps(), await brief.stored()]).toEqual([[], [], [1, 2]]);
  expect(await emptied.stored().catch(() => [])).toEqual([]);

  const coversLoss = ({ reason, from, to }) =>
    reason === 'restored' && Date.parse(from) <= lostAt && lostAt <= Date.parse(to);
  const gaps = await api.all('/gaps');
  expect(
    gaps
      .filter(coversLoss)
      .map(({ gateway }) => gateway)
      .sort(),
  ).toEqual([brief.id, swapped.id, plain.id, null].sort());
  expect(gaps.find((gap) => gap.gateway === brief.id && coversLoss(gap)).records).toBeGreaterThanOrEqual(3);
  await expect
    .poll(async () => new Set((await rule.alarms()).map(({ gateway }) => gateway)))
    .toEqual(new Set([brief.id, swapped.id, plain.id, null]));
  await until(() =>
    rule.hook.requests.some(({ body }) => body.data.text.includes('direct devices and hubs: records lost')),
  );
  expect(restored.child.stderr).toContain('the database has gone back to');

  // Its gaps go with a gateway, and are not found again if its name comes back.
  await api.ok('DELETE', `/gateways/${brief.id}`);
  const holes = 'SELECT FROM stream WHERE owner = $1 AND NOT stored @> int8range(0, upper(stored))';
  expect(await query(restored.databaseUrl(), holes, [brief.id])).toEqual([]);
});

test('a copy of the data folder that is put back is noticed by a gateway, and a plain restart is no loss', async () => {
  const backend = await serveEmbedded();
  const [gateway, copy] = [await site(backend), scratch()];
  const data = join(backend.env.WIRELOOM_DATA_DIR, 'postgres');
  const agent = await gateway.start();
  await gateway.count(1);
  await compared(backend, gateway);
  await backend.child.stop();
  cpSync(data, copy, { recursive: true });
  await backend.restart();
  const direct = await addDevice(backend);
  await Promise.all([gateway.count(2), direct.post([Date.now(), 1]), compared(backend, gateway)]);
  expect(await backend.api.all('/gaps')).toEqual([]);
  await agent.stop();
  await backend.child.stop();
  rmSync(data, { recursive: true });
  cpSync(copy, data, { recursive: true });
  await backend.restart();
  await backend.child.stop();
  await backend.restart();
  await gateway.start();
  await expect.poll(gateway.stored).toEqual([1, 2]);
  expect(await backend.api.all('/gaps')).toMatchObject([{ gateway: null, reason: 'restored' }]);
});

test('secrets are in neither database nor backup, and a restore needs their key', async () => {
  const backend = await serveEmbedded({ WIRELOOM_KEEP_BACKUPS: 2, WIRELOOM_SQL_PORT: await freePort() });
  const { api, env } = backend;
  const { hook } = await addRule(backend, { offline: true });
  const mail = { type: 'email', from: 'a@example.com', to: ['b@example.com'] };
  await api.post('/targets', { id: 'mail', ...mail, url: 'smtp://me:mail-secret@127.0.0.1:1' });
  await api.post('/targets', { id: 'ntfy', type: 'ntfy', url: 'http://127.0.0.1:1/topic', token: 'ntfy-secret' });
  await api.post('/targets', { id: 'slack', type: 'slack', url: 'http://127.0.0.1:1/slack-secret' });
  const { password } = await api.post('/gateways', { id: 'bridged' });
  const yaml = `links: [{driver: telegram, mqtt: {url: "mqtt://127.0.0.1:1", password: bridge-secret}, devices: [{name: a}]}]`;
  await api.ok('PUT', '/gateways/bridged/config', { yaml });
  const reader = (await runCli(['sql-reader', 'grafana'], { env })).stdout.trim();
  await expect(query(reader, 'SELECT * FROM login')).rejects.toThrow('permission denied');
  const file = await backUp(backend);
  const text = gunzipSync(readFileSync(file)).toString();
  const secrets = [hook.secret, password, '-secret', new URL(reader).password];
  expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
  expect(text).toContain('smtp://me:***@127.0.0.1:1');

  const folder = join(env.WIRELOOM_DATA_DIR, 'backups');
  const age = async () => {
    const metrics = await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${api.key}` } });
    return Number(/^wireloom_backup_age_seconds (.*)/m.exec(await metrics.text())[1]);
  };
  expect(await age()).toBeLessThan(100);
  await backend.child.stop();
  const [first, yesterday] = [readdirSync(folder)[0], new Date(Date.now() - 25 * 3_600_000)];
  for (const name of ['wireloom-20200101T000000Z.gz', 'wireloom-20200102T000000Z.gz.partial', 'mine.gz', first]) {
    if (name !== first) writeFileSync(join(folder, name), '');
    utimesSync(join(folder, name), yesterday, yesterday);
  }
  // The secret key is changed on the way.
  const fileKey = readFileSync(join(env.WIRELOOM_DATA_DIR, 'secret.key'), 'utf8').trim();
  const refusal = async (WIRELOOM_SECRET_KEY) =>
    (await runCli(['ca'], { env: { ...env, WIRELOOM_SECRET_KEY } })).stderr;
  expect(await refusal('my long passphrase')).toContain('16 characters or more');
  expect(await refusal('a-long-key-of-my-own')).toContain('WIRELOOM_SECRET_KEY is another one');
  const changed = await serveEmbedded({ ...env, WIRELOOM_SECRET_KEY: `a-long-key-of-my-own ${fileKey}` });
  await expect.poll(() => readdirSync(folder).sort()).toEqual(['mine.gz', first, expect.stringMatching(/Z\.gz$/)]);
  await changed.child.stop();
  const daily = join(folder, readdirSync(folder).sort().at(-1));

  const encryptedIn = (backup) =>
    gunzipSync(readFileSync(backup))
      .toString()
      .match(/encrypted:[^\s"]+/g);
  expect(encryptedIn(daily)).toHaveLength(encryptedIn(file).length);
  expect(encryptedIn(daily).filter((encrypted) => text.includes(encrypted))).toEqual([]);

  const [keyless, other] = [await newHost(backend, false), await newHost(backend, false)];
  const refused = await runCli(['restore', daily], { env: { ...keyless, WIRELOOM_SECRET_KEY: fileKey } });
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/needs the secret key.*nothing was restored/),
  ]);
  expect(existsSync(join(keyless.WIRELOOM_DATA_DIR, 'secret.key'))).toBe(false);

  const withKey = { ...other, WIRELOOM_SECRET_KEY: 'a-long-key-of-my-own' };
  expect((await runCli(['restore', daily], { env: withKey })).code).toBe(0);
  expect((await runCli(['serve'], { env: other })).stderr).toMatch(/^wireloom: the stored secrets need the secret key/);
  const whole = await serveEmbedded(withKey);
  expect(await whole.api.post(`/targets/${hook.id}/test`)).toMatchObject({ delivered: true });
  expect(new Webhook(hook.secret).verify(hook.requests[0].raw, hook.requests[0].headers).type).toBe('target.test');
  expect((await whole.api.get('/gateways/bridged/config')).desired.yaml).toBe(yaml);
  expect(await query(reader, 'SELECT id FROM reporting.gateways')).toEqual([{ id: 'bridged' }]);
  await whole.child.stop();

  expect((await runCli(['restore', '--without-secrets', daily], { env: keyless })).stdout).toContain(
    "targets' secrets",
  );
  const rest = (await serveEmbedded(keyless)).api;
  expect((await rest.all('/targets')).map(({ error }) => error)).toEqual(
    range(4).map(() => expect.stringContaining('left out')),
  );
  expect((await rest.get('/gateways/bridged/config')).desired).toBe(null);
  expect((await new Api(rest.url, password).request('POST', '/gateways/bridged/readings', '')).status).not.toBe(401);
  expect(await rest.ok('PATCH', '/targets/mail', { url: 'smtp://me:new@127.0.0.1:1' })).toMatchObject({ error: null });
});
