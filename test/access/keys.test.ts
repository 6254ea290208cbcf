import { beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { commandLine } from '../../src/access/audit/audit.ts';
import { Keys } from '../../src/access/keys.ts';
import { LoginThrottle, THROTTLED } from '../../src/access/throttle.ts';
import { ADMIN_KEY, Api } from '../support/api.ts';
import { directDevice, serve } from '../support/backend.ts';
import { runCli } from '../support/processes.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve({
    WIRELOOM_CORS_ORIGINS: 'https://app.example',
    WIRELOOM_RATE_LIMIT: 300,
    WIRELOOM_LOG_LEVEL: 'debug',
  });
  api = backend.api;
});
const keyFor = async (role) => (await api.post('/keys', { name: role, role })).key;

test('every route is closed, and open only to its role', async () => {
  const { paths } = await api.get('/openapi.json');
  const keys = { nobody: undefined };
  for (const role of ['read', 'command', 'operate']) keys[role] = await keyFor(role);
  const allowed = { nobody: [], read: [], command: [], operate: [] };
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path]),
  );
  for (const [method, path] of routes) {
    for (const [role, key] of Object.entries(keys)) {
      const response = await fetch(api.url + path.replace('{id}', 'x'), {
        method,
        redirect: 'manual',
        headers: key && { authorization: `Bearer ${key}` },
      });
      await response.body?.cancel();
      if (![401, 403].includes(response.status)) allowed[role].push(`${method} ${path.replace('/api/v1', '')}`);
    }
  }
  const beyond = (role, lower) => allowed[role].filter((route) => !allowed[lower].includes(route)).sort();
  expect(routes.length).toBeGreaterThan(35);
  expect(allowed.nobody.sort()).toEqual([
    'GET /healthz',
    'GET /readyz',
    'GET /session/oidc/callback',
    'GET /sign-in',
    'POST /invitation',
    'POST /invitation/accept',
    'POST /session',
    'POST /session/oidc',
  ]);
  const isOwn = /^\w+ \/(me\/|session)/;
  const isForAdmins = /keys|users|audit|plain-clients|targets|versions\//;
  expect(
    beyond('read', 'nobody').filter(
      (route) => !isOwn.test(route) && (!route.startsWith('GET') || isForAdmins.test(route)),
    ),
  ).toEqual(['POST /gateways/{id}/refresh']);
  expect(beyond('command', 'read')).toEqual([
    'POST /alarms/{id}/acknowledge',
    'POST /command-batches',
    'POST /command-batches/{id}/cancel',
    'POST /commands/{id}/cancel',
    'POST /devices/{id}/commands',
  ]);
  expect(beyond('operate', 'command')).toEqual([
    'DELETE /alarm-rules/{id}',
    'DELETE /calculations/{id}',
    'DELETE /devices/{id}/meter-changes/{change}',
    'DELETE /schedules/{id}',
    'PATCH /alarm-rules/{id}',
    'PATCH /calculations/{id}',
    'PATCH /devices/{id}',
    'PATCH /gateways/{id}',
    'PATCH /schedules/{id}',
    'POST /alarm-rules',
    'POST /alarm-rules/try',
    'POST /calculations',
    'POST /corrections/{id}/undo',
    'POST /devices/{id}/corrections',
    'POST /devices/{id}/import',
    'POST /devices/{id}/meter-changes',
    'POST /devices/{id}/readings',
    'POST /gateways/{id}/import',
    'POST /gateways/{id}/readings',
    'POST /schedules',
  ]);
});

test('the API page loads nothing from outside', async () => {
  const page = await (await fetch(`${api.url}/docs`)).text();
  expect(page).toContain('swagger-ui');
  expect(page).not.toMatch(/(src|href)="(https?:)?\/\//);
});

test('secrets are stored hashed, never logged, and end with their revocation', async () => {
  const key = (await runCli(['key', 'add', 'script', '--role', 'read'], { env: backend.env })).stdout.trim();
  const { password } = await directDevice(backend);
  const me = await new Api(api.url, key).get('/me');
  expect(me).toMatchObject({ name: 'script', role: 'read' });
  await api.ok('DELETE', `/keys/${me.id}`);
  expect((await new Api(api.url, key).request('GET', '/me')).status).toBe(401);
  const { rows } = await backend
    .database()
    .query('SELECT k::text FROM api_key k UNION ALL SELECT l::text FROM login l');
  const kept = JSON.stringify(rows) + backend.child.stdout + backend.child.stderr;
  expect([key, password, ADMIN_KEY].filter((secret) => kept.includes(secret))).toEqual([]);
});

test('a key expires, with its stream, and makes none that outlasts it', async () => {
  const expiresAt = new Date(Date.now() + 3000).toISOString();
  const brief = new Api(api.url, (await api.post('/keys', { name: 'brief', role: 'admin', expiresAt })).key);
  const stream = await brief.events();
  const later = { name: 'heir', role: 'read', expiresAt: '2999-01-01T00:00:00Z' };
  expect((await brief.request('POST', '/keys', later)).status).toBe(403);
  expect((await brief.post('/keys', { name: 'heir', role: 'read' })).expiresAt).toBe(expiresAt);
  await until(() => Date.now() > Date.parse(expiresAt));
  expect((await brief.request('GET', '/me')).body).toMatchObject({
    status: 401,
    detail: `the key expired at ${expiresAt}`,
  });
  await (await directDevice(backend)).publish('telemetry', { values: { m: 1 } });
  await until(() => stream.ended);
  expect(stream.events.filter(({ type }) => type === 'reading')).toEqual([]);
  expect((await api.request('POST', '/keys', { ...later, expiresAt })).status).toBe(400);
});

test('CORS follows the setting', async () => {
  const allowedFor = async (origin) => {
    const response = await fetch(`${api.url}/api/v1/devices`, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'GET' },
    });
    return response.headers.get('access-control-allow-origin');
  };
  expect([await allowedFor('https://app.example'), await allowedFor('https://other.example')]).toEqual([
    'https://app.example',
    null,
  ]);
});

test('a key that asks too often is told the limit, and others go on', async () => {
  const eager = new Api(api.url, await keyFor('read'));
  const answers = await Promise.all(range(301).map(() => eager.request('GET', '/me')));
  expect(answers.filter(({ status }) => status === 429).map(({ body }) => body.detail)).toEqual([
    expect.stringContaining('300 requests a minute'),
  ]);
  expect((await api.request('GET', '/me')).status).toBe(200);
});

test('wrong keys are throttled, while right ones work from that address, old and new', async () => {
  const { id, password: old } = await directDevice(backend);
  const { password } = await api.post(`/devices/${id}/password`);
  const post = async (secret) =>
    (await new Api(api.url, secret).request('POST', `/devices/${id}/readings`, { values: { m: 1 } })).status;
  const statuses = [];
  for (const n of range(44)) statuses.push(await post(n < 22 ? old : `wrong-${n}`));
  expect([statuses[0], statuses[21], statuses[43]]).toEqual([401, 429, 429]);
  expect([await post(password), await post(await keyFor('admin')), await post(ADMIN_KEY)]).toEqual([201, 201, 201]);
});

test('a short key cannot be guessed, though an old password does not lock it out', async () => {
  const throttle = new LoginThrottle();
  const attempt = (address, secret) => throttle.attempt(address, secret, async () => secret === 'short' || undefined);
  for (const n of range(25)) await Promise.all([attempt('guesser', `guess ${n}`), attempt('stale', 'former')]);
  expect([await attempt('guesser', 'short'), await attempt('stale', 'short')]).toEqual([THROTTLED, true]);
});

test('the last admin key cannot be revoked, also not by two at once', async () => {
  const keys = new Keys(backend.database());
  await keys.create(commandLine('test'), { name: 'second', role: 'admin' });
  const admins = (await api.all('/keys')).filter(
    ({ role, revokedAt, expiresAt }) => role === 'admin' && !revokedAt && !expiresAt,
  );
  const outcomes = await Promise.all(
    admins.map(({ id }) => keys.revoke(commandLine('test'), id, Date.now()).catch(({ status }) => status)),
  );
  expect(outcomes.sort()).toEqual([409, ...admins.slice(1).map(() => true)]);
  // With WIRELOOM_ADMIN_KEY there is always another.
  for (const { id } of admins) await api.ok('DELETE', `/keys/${id}`);
});

test('a renewed edge.yaml allows remote configuration only if the first did', async () => {
  for (const remoteConfig of [false, true]) {
    const { id } = await api.post('/gateways', { id: `remote-${remoteConfig}`, remoteConfig });
    const { settings, handover } = await api.post(`/gateways/${id}/password`);
    expect([parse(settings).remoteConfig ?? false, handover]).toEqual([remoteConfig, 'none']);
  }
});
