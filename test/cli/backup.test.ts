import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { addDevice } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { onTcp, runLink, serve, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { addCustomer, addUser, expectStatus, PASSWORD, tokenOf, visitor } from '../support/customers.ts';
import { runCli } from '../support/processes.ts';
import { startPostgres } from '../support/services.ts';
import { newDatabase } from '../support/shared-postgres.ts';
import { codeFor } from '../support/totp.ts';
import { range } from '../support/wait.ts';

test('a backup moves everything from the embedded database to an outside one', async () => {
  const old = await serveEmbedded();
  const { id, gateway, agent } = await runLink(old, {
    driver: 'telegram',
    tcp: await onTcp(new SoilBoard()),
    devices: [{ name: 'soil' }],
  });
  const { key } = await old.api.post('/keys', { name: 'kept', role: 'admin' });
  const messages = range(9000).map((n) => ({
    id: n,
    time: Date.UTC(2026, 0, 1) + n * 1e6,
    values: { m: n / 7, text: `\\.\n\tä${n}` },
  }));
  await old.api.post(`/devices/${id}/readings`, messages);
  await old.api.command(id, 'sendval', { enabled: true });
  await agent.stop();
  const paths = ['readings?limit=10000', 'series?bucket=1w', 'errors', 'commands'];
  const contents = (api) => Promise.all(paths.map((path) => api.all(`/devices/${id}/${path}`)));
  const before = await contents(old.api);

  const [file, broken] = [join(scratch(), 'backup.gz'), join(scratch(), 'broken.gz')];
  expect((await runCli(['backup', file], { env: old.env })).code).toBe(0);
  await old.child.stop();
  const env = { DATABASE_URL: (await startPostgres()).url, WIRELOOM_MQTT_PORT: old.env.WIRELOOM_MQTT_PORT };
  for (const [bytes, message] of [
    [readFileSync(file).subarray(0, -5), 'is damaged'],
    [gzipSync('{"wireloomBackup":2}\n'), 'newer release'],
  ]) {
    writeFileSync(broken, bytes);
    expect((await runCli(['restore', broken], { env })).stderr).toContain(message);
  }
  expect(await runCli(['restore', file], { env })).toMatchObject({ code: 0, stderr: '' });
  expect((await runCli(['restore', file], { env })).stderr).toContain('this database is in use');

  const api = new Api((await serveEmbedded(env)).api.url, key);
  expect(await contents(api)).toEqual(before);
  expect(await api.post(`/devices/${id}/readings`, [messages[0], { values: { another: 1 } }])).toMatchObject({
    stored: 1,
    duplicates: 2,
  });
  await gateway.start();
  expect((await api.command(id, 'status')).status).toBe('succeeded');
});

test('a backup brings customers, users with their codes, and the audit log, but no session or link', async () => {
  const secretKey = { WIRELOOM_SECRET_KEY: 'the-key-of-this-backup' };
  const old = await serve(secretKey);
  const customer = await addCustomer(old);
  const [device, user] = [await addDevice(customer), await addUser(customer), await addDevice(old)];
  const session = await user.signIn();
  const { secret } = await session.post('/me/totp', { password: PASSWORD });
  await session.ok('PUT', '/me/totp', { code: codeFor(secret) });
  const invited = await old.api.post('/users', { email: 'invited@example.com', role: 'read' });
  const [file, log] = [join(scratch(), 'backup.gz'), await old.api.all('/audit')];
  await runCli(['backup', file], { env: old.env });

  const restored = async (more, ...flags) => {
    const env = { DATABASE_URL: await newDatabase(), ...more };
    expect((await runCli(['restore', file, ...flags], { env })).stdout).toContain(user.email);
    return (await serve(env)).api;
  };
  const [api, keyless] = await Promise.all([restored(secretKey), restored({}, '--without-secrets')]);
  expect(await api.all('/audit')).toEqual([expect.objectContaining({ action: 'backup.restore' }), ...log]);
  await expectStatus(401, visitor(api.url, session.headers), 'GET', '/me');
  await expectStatus(410, visitor(api.url), 'POST', '/invitation', { token: tokenOf(invited) });
  const [client, login] = [visitor(api.url), { email: user.email, password: PASSWORD }];
  await client.post('/session', { ...login, code: codeFor(secret, 1) });
  expect(await client.all('/devices')).toMatchObject([{ id: device.id }]);
  await expectStatus(401, visitor(keyless.url), 'POST', '/session', login);
});
