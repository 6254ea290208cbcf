import { request } from 'node:http';
import { beforeAll, expect, test } from 'vitest';
import { addDevice } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { openConsole, press, sees, startBrowser } from '../support/browser.ts';
import { defer } from '../support/cleanup.ts';
import { addCustomer, addUser, PASSWORD, visitor } from '../support/customers.ts';
import { serveHttp } from '../support/http-server.ts';
import { startProvider } from '../support/openid-provider.ts';
import { freePort } from '../support/processes.ts';
import { codeFor } from '../support/totp.ts';

let backend;
let api;
let browser;
beforeAll(async () => {
  const port = await freePort();
  backend = await serve({ WIRELOOM_HTTP_PORT: port, ...(await startProvider(`http://127.0.0.1:${port}`)) });
  [{ api }, browser] = [backend, await startBrowser()];
});

const open = (hash, options) => openConsole(browser, api.url, hash, options);
const follow = (page, name) => page.getByRole('link', { name, exact: true }).first().click();
const card = (page, name) => page.getByRole('region', { name });

async function signIn(page, email) {
  await page.getByLabel('E-mail address').fill(email);
  await page.getByLabel('Password').fill(PASSWORD);
  await press(page, 'Sign in');
}

test('the operator gives a customer a device and a login, looks as they do, and reads who changed what', async () => {
  const [freezer, foreign] = [await addDevice(backend), await addDevice(backend)];
  const page = await open('#/keys');
  await follow(page, 'Customers');
  await page.getByLabel('Name').fill('bakery');
  await press(page, 'Add customer');
  await sees(page, '0 gateways, 0 devices');
  await page.goto(`${api.url}/#/devices/${freezer.id}/settings`);
  await card(page, 'Customer').getByRole('combobox').selectOption('bakery');
  await press(page, 'Move');
  await sees(page, 'Moved.');
  await follow(page, 'Access');
  await follow(page, 'Users');
  await page.getByLabel('E-mail address').fill('baker@example.com');
  await page.getByLabel('Role').selectOption('operate');
  await card(page, 'New user').getByLabel('Customer').selectOption('bakery');
  await press(page, 'Invite');
  const link = await card(page, 'The link for baker@example.com').locator('pre').innerText();

  const baker = await open(new URL(link).hash, { key: '' });
  await baker.getByLabel('New password').fill(PASSWORD);
  await press(baker, 'Set password and sign in');
  await follow(baker, freezer.id);
  expect(baker.url()).not.toContain('wli_');
  await follow(baker, 'Settings');
  await baker.getByRole('textbox', { name: 'Label' }).fill('Freezer');
  await press(baker, 'Save');
  await sees(baker, 'Saved.');
  await baker.goto(`${api.url}/#/devices/${foreign.id}`);
  await sees(baker, 'There is no device');

  await press(page, 'Edit baker@example.com');
  const form = card(page, 'Change baker@example.com');
  expect([await form.getByLabel('Role').inputValue(), await form.getByLabel('Customer').inputValue()]).toEqual([
    'operate',
    'bakery',
  ]);
  await follow(page, 'Customers');
  await press(page, 'Look as bakery');
  await sees(page, freezer.id);
  expect(await page.getByText(foreign.id).count()).toBe(0);
  const tab = await page.context().newPage();
  await tab.goto(api.url);
  await sees(tab, 'You are looking as bakery');
  await tab.close();
  await press(page, 'Back to all customers');
  await sees(page, foreign.id);
  await follow(page, freezer.id);
  await follow(page, 'Settings');
  expect(await card(page, 'Customer').getByRole('combobox').inputValue()).toBe('bakery');
  await follow(page, 'History');
  await sees(page.getByRole('row', { name: /baker@example.com/ }), 'label: – → Freezer');
  await sees(page, 'customer: – → bakery');
  expect((await api.all('/audit?action=key.signIn')).length).toBe(1);
});

test('a user turns codes on, signs out in every tab, and signs in with a code', async () => {
  const { email } = await addUser(backend, { role: 'read' });
  const page = await open('', { key: '' });
  await signIn(page, email);
  await follow(page, 'Account');
  const codes = card(page, 'Authenticator codes');
  await codes.getByLabel('Present password').fill(PASSWORD);
  await press(page, 'Turn codes on');
  const secret = await codes.locator('code').innerText();
  await codes.getByLabel('Code that it shows').fill(codeFor(secret));
  await press(page, 'Confirm');
  await sees(codes, 'Signing in needs a code');

  const second = await page.context().newPage();
  await second.goto(api.url);
  await press(second, 'Sign out');
  await signIn(page, email);
  await page.getByLabel('Code of your authenticator app').fill(codeFor(secret, 1));
  await press(page, 'Sign in');
  await sees(second, `${email} (read)`);
});

test("a page of another origin cannot act with a user's cookie", async () => {
  const { email } = await addUser(backend);
  const elsewhere = await serveHttp((_, response) =>
    response.setHeader('content-type', 'text/html').end('<p>other</p>'),
  );
  const page = await open('', { key: '' });
  await signIn(page, email);
  await sees(page, `${email} (admin)`);
  // Another port is the same site, so the browser does send the cookie.
  const other = await page.context().newPage();
  await other.goto(elsewhere);
  const answer = other.waitForResponse(/customers/);
  await other.evaluate(
    (url) =>
      fetch(url, { method: 'POST', mode: 'no-cors', credentials: 'include', body: '{"id": "forged"}' })
        .catch(() => {})
        .then(() => {}),
    `${api.url}/api/v1/customers`,
  );
  expect([(await answer).status(), (await api.request('GET', '/customers/forged')).status]).toEqual([403, 404]);
});

/** Gives the page, back from the provider. */
async function byProvider(login, start = api.url) {
  const context = await browser.newContext();
  defer(() => context.close());
  // The provider's own pages ask for a web font.
  await context.route(
    (url) => !['localhost', '127.0.0.1'].includes(url.hostname),
    (route) => route.abort(),
  );
  const page = await context.newPage();
  await page.goto(start);
  await page.getByRole('button', { name: /^Continue with localhost/ }).click();
  await page.locator('[name=login]').fill(login);
  await page.locator('[name=password]').fill('any');
  await press(page, 'Sign-in');
  await press(page, 'Continue');
  return page;
}

test('OpenID Connect signs in those who were invited, by a verified address or by their link', async () => {
  const customer = await addCustomer(backend);
  const invite = (email) => api.post('/users', { email, role: 'command', customer: customer.id });
  const [{ id }, unverified] = [await invite('known@example.com'), await invite('unverified@example.com')];
  await sees(await byProvider('Known@example.com'), `known@example.com (command at ${customer.id})`);
  expect((await api.all(`/audit?subject=${id}`))[0]).toMatchObject({
    action: 'user.signIn',
    after: { method: 'OpenID Connect' },
  });
  await sees(await byProvider('stranger@example.com'), 'No user has your address');
  await sees(await byProvider('known@example.com#successor'), 'already signs in another way');
  await sees(await byProvider(unverified.email), 'has not verified your address');
  await sees(await byProvider(unverified.email, unverified.invitation), `${unverified.email} (command at`);
  await sees(await byProvider(unverified.email), `${unverified.email} (command at`);
});

test('an answer of the provider counts only in the browser that has asked for it', async () => {
  const client = visitor(api.url);
  const state = new URL((await client.post('/session/oidc', {})).url).searchParams.get('state');
  const outcome = async (query, cookie = '') => {
    const { headers } = await fetch(`${api.url}/api/v1/session/oidc/callback?${query}`, {
      headers: { cookie },
      redirect: 'manual',
    });
    return [headers.get('location').split('=')[1], headers.getSetCookie().join().includes('wireloom_session')];
  };
  expect(await outcome(`code=c&state=${state}`)).toEqual(['stale', false]);
  expect(await outcome(`code=c&state=${state}`, `wireloom_sign_in={"until":9e15}`)).toEqual(['stale', false]);
  for (const query of ['code=c&state=other', `code=made-up&state=${state}`])
    expect(await outcome(query, client.headers.cookie)).toEqual(['failed', false]);
});

test("the provider does not lead past a user's codes, and its refusal leaves a key alone", async () => {
  const user = await addUser(backend);
  await sees(await byProvider(user.email), `${user.email} (admin)`);
  const client = await user.signIn();
  await client.ok('PUT', '/me/totp', { code: codeFor((await client.post('/me/totp', { password: PASSWORD })).secret) });
  await sees(await byProvider(user.email), 'sign in with your password');
  await sees(await open('api/v1/session/oidc/callback'), 'WIRELOOM_ADMIN_KEY (admin)');
});

test('a wrong key is told so, also with a second tab open', async () => {
  await addUser(backend);
  const page = await open('', { key: '' });
  const second = await page.context().newPage();
  await second.goto(api.url);
  await press(page, 'Use an API key');
  await page.getByLabel('API key').fill('wrong');
  await Promise.all([second.waitForResponse(/\/sign-in$/), press(page, 'Sign in')]);
  await sees(page.locator('form', { hasText: 'API key' }), 'The key is not known');
});

test('a wrong key is told so, though a second refusal is cut off by the first', async () => {
  // Passes everything on, but of the answer to /me only the head.
  const proxy = await serveHttp((asked, answer) => {
    const { url, method, headers } = asked;
    const passed = request(`${api.url}${url}`, { method, headers }, (got) => {
      answer.writeHead(got.statusCode, got.headers).flushHeaders();
      if (url !== '/api/v1/me') got.pipe(answer);
    });
    asked.pipe(passed);
  });
  await addUser(backend);
  const page = await openConsole(browser, proxy, '', { key: '' });
  const head = page.waitForResponse(/\/me$/);
  await page.route(/\/me\/sign-in$/, (route) => head.then(() => route.continue()));
  await press(page, 'Use an API key');
  await page.getByLabel('API key').fill('wrong');
  await Promise.all([page.waitForEvent('requestfailed', (cut) => cut.url().endsWith('/me')), press(page, 'Sign in')]);
  expect(await page.getByRole('alert').innerText()).toContain('The key is not known');
});

test('a page that opens while the server is away says so, and then goes on in its session', async () => {
  const { email } = await addUser(backend);
  const page = await open('', { key: '' });
  await signIn(page, email);
  await sees(page, `${email} (admin)`);
  await page.route(/\/api\/v1\//, (route) => route.abort());
  await page.reload();
  await sees(page, 'The server does not answer');
  expect(await page.locator('form').count()).toBe(0);
  await page.unrouteAll();
  await sees(page, `${email} (admin)`);
});

test('a tab that is still asking how to sign in follows another that signs in, and forgets an old refusal', async () => {
  const { email } = await addUser(backend);
  const page = await open('', { key: '' });
  const second = await page.context().newPage();
  const answered = new Promise((resolve) =>
    second.route(/v1\/sign-in$/, async (route) => resolve([route, await route.fetch()]), { times: 1 }),
  );
  await second.goto(`${api.url}/#provider=unknown`);
  const [route, response] = await answered;
  await signIn(page, email);
  await sees(page, `${email} (admin)`);
  await route.fulfill({ response });
  await sees(second, `${email} (admin)`);
  await press(page, 'Sign out');
  await second.getByLabel('E-mail address').waitFor();
  expect(await second.getByRole('alert').count()).toBe(0);
});
