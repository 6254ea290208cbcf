import { beforeAll, expect, test } from 'vitest';
import { stepOf } from '../../src/access/people/totp.ts';
import { Api } from '../support/api.ts';
import { serve } from '../support/backend.ts';
import { addCustomer, addUser, expectStatus, PASSWORD, tokenOf, visitor } from '../support/customers.ts';
import { runCli } from '../support/processes.ts';
import { codeFor } from '../support/totp.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
let db;
beforeAll(async () => {
  backend = await serve({ WIRELOOM_TRUST_PROXY: '127.0.0.1', WIRELOOM_LOG_LEVEL: 'debug' });
  [api, db] = [backend.api, backend.database()];
});
const from = (address) => visitor(api.url, { 'x-forwarded-for': address });
const actions = async (id) =>
  (await api.all(`/audit?subject=${id}&order=asc`)).map(({ action }) => action.replace('user.', ''));

test('an invitation works once, and then the password signs in, within its role and customer', async () => {
  const customer = await addCustomer(backend);
  const user = await api.post('/users', { email: ' Owner@Example.com', role: 'command', customer: customer.id });
  const [client, token, email] = [visitor(api.url), tokenOf(user), 'owner@example.com'];
  await expectStatus(401, client, 'POST', '/session', { email, password: '' });
  await expectStatus(400, client, 'POST', '/invitation/accept', { token, password: 'too short' });
  const password = 'Öltank voll gefüllt';
  const twice = await Promise.all([1, 2].map(() => client.request('POST', '/invitation/accept', { token, password })));
  expect(twice.map(({ status }) => status).sort()).toEqual([200, 410]);

  const { headers } = await client.request('POST', '/session', {
    email: email.toUpperCase(),
    password: password.normalize('NFD'),
  });
  expect(headers.get('set-cookie')).toMatch(/^wireloom_session=\w+; Max-Age=\d+; Path=\/; HttpOnly; SameSite=Lax$/);
  expect(await client.get('/me')).toEqual({
    kind: 'user',
    id: user.id,
    name: email,
    role: 'command',
    customer: customer.id,
    operator: false,
  });
  await expectStatus(403, client, 'GET', '/users');
  await api.patch(`/users/${user.id}`, { role: 'admin' });
  expect(await client.all('/users')).toMatchObject([{ email }]);

  const { cookie } = client.headers;
  await client.ok('DELETE', '/session');
  await expectStatus(401, visitor(api.url, { cookie }), 'GET', '/me');
  expect(await actions(email)).toEqual(['create', 'failSignIn', 'setPassword', 'signIn', 'update', 'signOut']);
  const tables = ['console_user', 'console_session', 'user_link', 'audit_entry'].map(
    (table) => `SELECT t::text FROM ${table} t`,
  );
  const kept =
    JSON.stringify((await db.query(tables.join(' UNION ALL '))).rows) + backend.child.stdout + backend.child.stderr;
  expect([password, token, cookie.split('=')[1]].filter((secret) => kept.includes(secret))).toEqual([]);
});

test('behind TLS the cookie is for TLS alone', async () => {
  const { email } = await addUser(backend);
  const { headers } = await visitor(api.url, { 'x-forwarded-proto': 'https' }).request('POST', '/session', {
    email,
    password: PASSWORD,
  });
  expect(headers.get('set-cookie')).toContain('; Secure');
});

test('links and sessions run out', async () => {
  const invited = await api.post('/users', { email: 'late@example.com', role: 'read' });
  const user = await addUser(backend);
  const client = await user.signIn();
  await db.query(`UPDATE user_link SET expires_at = now() - interval '1 s' WHERE user_id = $1`, [invited.id]);
  await db.query(`UPDATE console_session SET expires_at = now() - interval '1 s' WHERE user_id = $1`, [user.id]);
  await expectStatus(410, visitor(api.url), 'POST', '/invitation/accept', {
    token: tokenOf(invited),
    password: PASSWORD,
  });
  await expectStatus(401, client, 'GET', '/me');
});

test('sessions are listed and ended, with their streams; a new password ends the others', async () => {
  const [user, stranger] = [
    await addUser(backend, { role: 'read' }),
    await (await addUser(backend, { role: 'operate' })).signIn(),
  ];
  const [desk, phone, tablet] = [await user.signIn(), await user.signIn(), await user.signIn()];
  const { id } = (await phone.all('/sessions')).find(({ current }) => current);
  const stream = await phone.events();
  expect([(await desk.all('/sessions')).length, (await stranger.all(`/sessions?user=${user.id}`)).length]).toEqual([
    3, 0,
  ]);
  await expectStatus(404, stranger, 'DELETE', `/sessions/${id}`);
  await desk.ok('DELETE', `/sessions/${id}`);
  await until(() => stream.ended);
  await expectStatus(401, phone, 'GET', '/me');

  const newPassword = 'another long password';
  await expectStatus(403, desk, 'PUT', '/me/password', { password: 'wrong', newPassword });
  await desk.ok('PUT', '/me/password', { password: PASSWORD, newPassword });
  await expectStatus(401, tablet, 'GET', '/me');
  await expectStatus(200, desk, 'GET', '/me');
  await expect(user.signIn()).rejects.toThrow('401');
  await user.signIn({ password: newPassword });
});

test("another site's page can neither sign in nor use a session", async () => {
  const user = await addUser(backend);
  const client = await user.signIn();
  const tries = async (headers) => [
    (await client.request('POST', '/keys', { name: 'k', role: 'read' }, headers)).status,
    (await visitor(api.url).request('POST', '/session', { email: user.email, password: PASSWORD }, headers)).status,
  ];
  const foreign = [
    { origin: 'https://other.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'same-site' },
  ];
  for (const headers of foreign) expect(await tries(headers)).toEqual([403, 403]);
  for (const headers of [{ origin: api.url }, { 'sec-fetch-site': 'same-origin' }])
    expect(await tries(headers)).toEqual([201, 200]);
  expect((await api.request('POST', '/keys', { name: 'k', role: 'read' }, foreign[0])).status).toBe(201);
});

test('guessing is stopped, also in parallel and from many addresses, and the user still gets in from their own', async () => {
  const { id, email } = await addUser(backend);
  const attempt = async (address, password = 'a wrong guess', name = email) => {
    const { status, body } = await from(address).request('POST', '/session', { email: name, password });
    return status === 401 ? body.detail : status;
  };
  expect(await attempt('192.0.2.1', PASSWORD)).toBe(200);
  const wrong = await attempt('192.0.2.9', PASSWORD, 'nobody@example.com');
  await attempt('192.0.2.9', 'x', 'Summer@2027secret');
  expect((await api.get('/audit?limit=2')).items.map(({ actor }) => actor.name)).toEqual([
    'unknown',
    'nobody@example.com',
  ]);
  const burst = await Promise.all(range(15).map(() => attempt('192.0.2.2')));
  expect(burst.sort()).toEqual([...Array(5).fill(429), ...Array(10).fill(wrong)]);
  expect([await attempt('192.0.2.2', PASSWORD), await attempt('192.0.2.3')]).toEqual([429, wrong]);

  await db.query(
    `INSERT INTO audit_entry (actor_kind, actor_id, actor_name, by_operator, address, action, subject)
     SELECT 'user', $1, $2, true, '198.51.100.' || n, 'user.failSignIn', $1 FROM generate_series(1, 19) n`,
    [id, email],
  );
  expect([await attempt('192.0.2.4', PASSWORD), await attempt('192.0.2.1', PASSWORD)]).toEqual([429, 200]);
  const token = tokenOf(await api.post(`/users/${id}/reset`));
  await from('192.0.2.2').post('/invitation/accept', { token, password: PASSWORD });
  expect(await attempt('192.0.2.2', PASSWORD)).toBe(200);
});

test('codes are those of RFC 6238', () => {
  expect(stepOf('081 804', 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ', null, 1_111_111_109_000)).toBe(0x23523ec);
});

test('with codes on, a password alone does not sign in, and each code works once', async () => {
  const user = await addUser(backend);
  const client = await user.signIn();
  const { secret, uri } = await client.post('/me/totp', { password: PASSWORD });
  expect(new URL(uri).searchParams.get('secret')).toBe(secret);
  await user.signIn();
  await expectStatus(400, client, 'PUT', '/me/totp', { code: codeFor(secret, 5) });
  const first = codeFor(secret);
  await client.ok('PUT', '/me/totp', { code: first });
  const attempt = (code) =>
    visitor(api.url).request('POST', '/session', { email: user.email, password: PASSWORD, code });
  for (const code of [undefined, first, codeFor(secret, 5)])
    expect((await attempt(code)).body).toMatchObject({ status: 401, needs: 'code' });
  const next = codeFor(secret, 1);
  expect((await Promise.all([attempt(next), attempt(next)])).map(({ status }) => status).sort()).toEqual([200, 401]);
  expect(JSON.stringify((await db.query('SELECT * FROM console_user')).rows)).not.toContain(secret);

  await client.ok('DELETE', '/me/totp', { password: PASSWORD });
  expect((await attempt(undefined)).status).toBe(200);
});

test('the command line adds customers, users and keys, and is on record for it', async () => {
  const cli = async (words) => (await runCli(words.split(' '), { env: backend.env })).stdout.trim();
  await cli('customer add dairy --label Dairy');
  const invitation = await cli('user add chief@dairy.example --role admin --customer dairy');
  const key = await cli('key add reader --role command --customer dairy --expires-in 30d');
  await cli('device add tank --customer dairy');
  expect(await new Api(api.url, key).all('/devices')).toMatchObject([{ id: 'tank' }]);
  const reset = await cli('user reset chief@dairy.example');
  expect(new URL(reset).origin).toBe(api.url);
  await expectStatus(410, visitor(api.url), 'POST', '/invitation', { token: tokenOf({ invitation }) });
  await expectStatus(200, visitor(api.url), 'POST', '/invitation', { token: tokenOf({ invitation: reset }) });
  expect(
    (await api.all('/audit?customer=dairy&order=asc')).map(({ actor, action }) => `${actor.name}: ${action}`),
  ).toEqual([
    'wireloom customer add: customer.create',
    'wireloom user add: user.create',
    'wireloom key add: key.create',
    'wireloom device add: device.create',
    'wireloom user reset: user.reset',
  ]);
});

test("the first start's link leads in, and the operator's last admin stays", async () => {
  const fresh = await serve({ WIRELOOM_ADMIN_KEY: '' });
  const [, key] = await fresh.child.says(/Console +\S+#key=(\w+)/);
  const first = { api: new Api(fresh.api.url, key) };
  const { id } = await first.api.get('/me');
  await addCustomer(first);
  await first.api.post('/keys', { name: 'brief', role: 'admin', expiresAt: '2999-01-01T00:00:00Z' });
  await expectStatus(409, first.api, 'DELETE', `/keys/${id}`);
  const user = await addUser(first);
  const client = await user.signIn();
  await client.ok('DELETE', `/keys/${id}`);
  await expectStatus(409, client, 'PATCH', `/users/${user.id}`, { role: 'read' });
  await expectStatus(409, client, 'DELETE', `/users/${user.id}`);
});

test('the limit on guessing does not show whether an address without a dotted domain is a user', async () => {
  await api.post('/users', { email: 'known@localhost', role: 'read' });
  const answers = async (address, email) => {
    const guess = () => from(address).request('POST', '/session', { email, password: 'a wrong guess' });
    return (await Promise.all(range(11).map(guess))).map(({ status }) => status).sort();
  };
  const limited = [...Array(10).fill(401), 429];
  expect(await answers('192.0.2.21', 'known@localhost')).toEqual(limited);
  expect(await answers('192.0.2.22', 'absent@localhost')).toEqual(limited);
});
