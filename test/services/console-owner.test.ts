import { EventEmitter, once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { DsmrMeter } from '../../edge/simulated/dsmr-meter.ts';
import { ModbusSlave } from '../../edge/simulated/modbus-slave.ts';
import { serveOnSerial } from '../../edge/simulated/serve.ts';
import { lock } from '../../src/platform/locks.ts';
import { ADMIN_KEY, Api } from '../support/api.ts';
import { addGateway, connect, serve } from '../support/backend.ts';
import { openConsole, press, sees, startBrowser } from '../support/browser.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { serveHttp } from '../support/http-server.ts';
import { freePort, runCli, wireloom } from '../support/processes.ts';
import { ptyPair } from '../support/services.ts';
import { range } from '../support/wait.ts';

const PHONE = { width: 360, height: 700 };

let backend;
let api;
let browser;
beforeAll(async () => {
  [backend, browser] = [await serve(), await startBrowser()];
  api = backend.api;
});

async function open(hash, options = {}) {
  const page = await openConsole(browser, api.url, hash, { viewport: PHONE, ...options });
  return page.on('dialog', (dialog) => dialog.accept());
}
const field = (page, name) =>
  page
    .getByRole('textbox', { name, exact: true })
    .or(page.getByRole('combobox', { name, exact: true }))
    .or(page.getByRole('spinbutton', { name, exact: true }));
const follow = (page, name) => page.getByRole('link', { name, exact: true }).first().click();
const card = (page, name) => page.getByRole('region', { name });
async function fill(page, texts) {
  for (const [name, text] of Object.entries(texts)) await field(page, name).fill(text);
}
async function fits(page) {
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);
}

async function onPty(device) {
  const pty = await ptyPair();
  const offered = await serveOnSerial(device, { path: pty.device, baudRate: 9600, lost() {} });
  defer(() => device.stop() ?? offered.close());
  return pty.host;
}

test('from an empty installation to a profiled device, a chart and an alarm, on a phone and by keyboard alone', async () => {
  const page = await open('', { key: '' });
  /** Tabs to it, and types there. */
  async function type(target, text) {
    await target.waitFor();
    for (let tabs = 0; !(await target.evaluate((element) => element === document.activeElement)); tabs++) {
      expect(tabs).toBeLessThan(60);
      await page.keyboard.press('Tab');
    }
    await page.keyboard.type(text);
  }
  const enter = (role, name) => type(page.getByRole(role, { name, exact: true }).first(), '\n');

  await type(page.getByLabel('API key'), 'wrong\n');
  await sees(page, 'The key is not known');
  await type(page.getByLabel('API key'), `${ADMIN_KEY}\n`);
  await type(field(page, 'Name'), 'shed\n');
  await sees(page, 'Waiting for shed');
  await fits(page);
  const file = join(scratch(), 'edge.yaml');
  writeFileSync(file, await page.locator('pre').first().textContent());
  wireloom(['edge', '--config', file]);

  await enter('link', 'Add its first device.');
  await type(field(page, 'Port'), 'Another');
  await type(field(page, 'Path'), await onPty(new DsmrMeter()));
  await page.getByRole('option', { name: /^dsmr/ }).waitFor({ state: 'attached' });
  await type(field(page, 'Profile'), 'dsmr');
  await fits(page);
  await type(field(page, 'Name'), 'house\n');
  await sees(card(page, 'Latest readings'), 'voltage-l1');
  await sees(card(page, 'Frames of the link house'), '1-0:32.7.0');
  await fits(page);
  await enter('link', 'See its charts');
  await page.getByRole('img', { name: 'Chart of voltage-l1' }).waitFor();

  const hook = new EventEmitter();
  const hookUrl = await serveHttp((request, response) =>
    request.on('data', (body) => hook.emit('told', `${body}`)).on('end', () => response.end()),
  );
  await enter('link', 'Alarms');
  await enter('link', 'Targets');
  await type(field(page, 'Name'), 'me');
  await type(field(page, 'Address'), `${hookUrl}/\n`);
  await enter('button', 'Test me');
  await sees(page, 'The test has reached me');
  await fits(page);
  await enter('link', 'Rules');
  await card(page, 'New rule').waitFor();
  const told = once(hook, 'told');
  for (const [name, text] of Object.entries({
    Name: 'high',
    Device: 'shed.house',
    Metric: 'voltage-l1',
    Limit: '100',
    Notify: 'me',
  }))
    await type(field(page, name), text);
  await enter('button', 'Add rule');
  expect((await told)[0]).toContain('shed.house');
  await enter('link', 'List');
  await enter('button', 'Acknowledge');
  await api.until('/alarms?acknowledged', ({ items }) => items.length === 1);
}, 150_000);

test("a gateway's links are extended, edited, refused, compared and put back", async () => {
  const port = await onPty(new ModbusSlave());
  const links = `  # the cellar\n  - serial: { path: ${port} }\n    devices:\n      - { name: pump, profile: sdm120, address: 1 }\n`;
  const gateway = await addGateway(backend, links, { remoteConfig: true });
  await gateway.start();
  const page = await open(`#/gateways/${gateway.id}/add-device`);
  await field(page, 'Port').selectOption({ label: `${port} (with pump)` });
  await field(page, 'Profile').selectOption('sdm120');
  await fill(page, { Name: 'pump', Address: '2' });
  await press(page, 'Add device');
  await sees(page, 'another device is named pump');
  await fill(page, { Name: 'garage' });
  await press(page, 'Add device');
  await sees(card(page, 'Frames of the link pump'), '02 04 00 00');

  await press(page, 'Add another');
  await field(page, 'Port').selectOption('other');
  await field(page, 'Profile').selectOption('dsmr');
  await fill(page, { Path: '/dev/ttyUSB77', Name: 'typo' });
  await press(page, 'Add device');
  await sees(page, /Version 2 cannot start, so the gateway keeps version 1. Line 7:.*does not exist/);
  await press(page, 'Take it back');
  expect([await field(page, 'Path').inputValue(), await field(page, 'Name').inputValue()]).toEqual([
    '/dev/ttyUSB77',
    'typo',
  ]);
  await expect.poll(() => field(page, 'Profile').inputValue()).toBe('dsmr');
  await api.until(`/gateways/${gateway.id}/config`, ({ applied }) => applied.version === 3);

  await follow(page, 'Configuration');
  const editor = field(page, 'Links as YAML');
  const text = await editor.inputValue();
  expect(text).toBe(`links: \n${links}      - { name: garage, profile: sdm120, address: 2 }\n`);
  await editor.fill(text.replace('address: 2', 'adress: 3'));
  await press(page, 'Go to line 6');
  expect([
    await page.locator('.editor mark').innerText(),
    await editor.evaluate(({ value, selectionStart }) => value.slice(selectionStart)),
  ]).toEqual(['6\n', expect.stringMatching(/^ +- \{ name: garage/)]);
  await fits(page);

  // A draft outlives a look at another page.
  await editor.fill(text.replace(port, '/dev/ttyUSB78'));
  await follow(page, 'Overview');
  await follow(page, 'Configuration');
  const changed = (name) => card(page, name).locator('ins, del').allTextContents();
  const lines = [`-   - serial: { path: ${port} }\n`, '+   - serial: { path: /dev/ttyUSB78 }\n'];
  await expect.poll(() => changed('Your changes')).toEqual(lines);
  await press(page, 'Save and apply');
  await page.getByRole('button', { name: 'Go to line 3' }).waitFor();
  expect(await card(page, 'Desired and applied').innerText()).toMatch(
    /Desired\s+version 4\s+Applied\s+version 3\s+Saved by WIRELOOM_ADMIN_KEY/,
  );
  expect(await changed('From the applied to the desired')).toEqual(lines);
  await press(page, 'Compare version 1');
  await card(page, 'What going back to version 1 changes').waitFor();
  await fits(page);
  await press(page, 'Put back version 1');
  await expect.poll(() => card(page, 'Desired and applied').innerText()).toMatch(/Applied\s+version 5/);
  expect(await editor.inputValue()).toBe(text);
});

test('a device and a hub are registered, labelled, given a new password and deleted', async () => {
  await addGateway(backend, []);
  const page = await open('#/', { permissions: ['clipboard-read', 'clipboard-write'] });
  const copied = async () => {
    await press(page, 'Copy');
    await sees(page, 'Copied');
    return page.evaluate(() => navigator.clipboard.readText());
  };
  for (const [id, format, list, topic, setting] of [
    ['plug', 'tasmota', 'devices', 'tele/SENSOR', 'FullTopic wireloom/v1/devices/plug/tasmota/%prefix%/'],
    ['zigbee', 'zigbee2mqtt', 'gateways', 'kitchen', 'wireloom/v1/gateways/zigbee/zigbee2mqtt'],
  ]) {
    await follow(page, 'Add device or hub');
    await fill(page, { Name: id });
    await field(page, 'Format').selectOption(format);
    await press(page, 'Add');
    const settings = await copied();
    expect(settings).toContain(setting);
    await fits(page);
    const logIn = (text) => connect(backend.brokerUrl, { username: id, password: /wlp_[\w-]+/.exec(text)[0] });
    await (await logIn(settings)).publishAsync(
      `wireloom/v1/${list}/${id}/${format}/${topic}`,
      '{"ENERGY":{"Power":4}}',
    );
    await sees(page, `${id} has been heard`);
    await follow(page, `Go to ${id}.`);
    await follow(page, 'Settings');
    await fill(page, { Label: '<b>Küche</b>', Tags: 'floor 1, , cold,cold' });
    await press(page, 'Save');
    await sees(page.locator('.facts'), '<b>Küche</b>');
    expect((await api.get(`/${list}/${id}`)).tags).toEqual(['floor 1', 'cold']);
    await api.ok('PATCH', `/${list}/${id}`, { tags: ['from elsewhere'] });
    await fill(page, { Label: 'Kitchen' });
    await press(page, 'Save');
    expect((await api.until(`/${list}/${id}`, ({ label }) => label === 'Kitchen')).tags).toEqual(['from elsewhere']);

    await press(page, 'Renew password');
    const renewed = await copied();
    const client = await logIn(renewed);
    await expect(logIn(settings)).rejects.toThrow('refused');
    await fits(page);
    await Promise.all([once(client, 'close'), press(page, 'Revoke password')]);
    await expect(logIn(renewed)).rejects.toThrow('refused');
    await fill(page, { 'Type its name to confirm': 'other' });
    await press(page, 'Delete for good');
    await sees(page, `Type ${id} to confirm`);
    await fill(page, { 'Type its name to confirm': id });
    await press(page, 'Delete for good');
    await page.getByRole('heading', { name: 'Fleet' }).waitFor();
    expect((await api.request('GET', `/${list}/${id}`)).status).toBe(404);
  }
});

test('a key is made, sees only what its role may, and is revoked', async () => {
  const page = await open('#/keys');
  await fill(page, { Name: 'wall' });
  await press(page, 'Make key');
  const key = await card(page, 'The key wall').locator('pre').textContent();
  expect(await new Api(api.url, key).get('/me')).toMatchObject({ name: 'wall', role: 'read' });
  await fits(page);
  const { id } = await addGateway(backend, []);
  const wall = await open(`#/gateways/${id}/config`, { key });
  await sees(wall, 'takes an admin key');
  expect(await wall.locator('nav a').allTextContents()).toEqual([
    'Fleet',
    'Compare',
    'Alarms',
    'Control',
    'Calculations',
    'Report',
    'API',
    'Overview',
    'Configuration',
  ]);
  await press(page, 'Revoke wall');
  await wall.getByRole('heading', { name: 'Sign in' }).waitFor();
});

test('signing out reaches every tab', async () => {
  const page = await open('#/');
  const other = await page.context().newPage();
  await other.goto(`${api.url}/#/keys`);
  await field(other, 'Name').waitFor();
  await press(page, 'Sign out');
  await other.getByRole('heading', { name: 'Sign in' }).waitFor();
  expect(await other.getByRole('button', { name: 'Make key' }).count()).toBe(0);
});

test('the fleet shows who connects without TLS, and a hub that needs the authority is offered its file', async () => {
  const ports = { WIRELOOM_HTTPS_PORT: await freePort(), WIRELOOM_MQTTS_PORT: await freePort() };
  const both = await serve({ WIRELOOM_HOST: '0.0.0.0', WIRELOOM_PLAIN: 'true', ...ports });
  const { password } = await both.api.post('/devices', { id: 'old-plug' });
  await connect(`mqtt://127.0.0.1:${both.env.WIRELOOM_MQTT_PORT}`, { username: 'old-plug', password });
  await both.api.until('/plain-clients', ({ items }) => items.some(({ name }) => name === 'old-plug'));
  const url = `https://127.0.0.1:${ports.WIRELOOM_HTTPS_PORT}`;
  const page = await openConsole(browser, url, '#/', { viewport: PHONE, ignoreHTTPSErrors: true });
  await sees(card(page, 'Connected without TLS'), 'old-plug');
  await fits(page);
  await follow(page, 'Add device or hub');
  await fill(page, { Name: 'zigbee' });
  await field(page, 'Format').selectOption('zigbee2mqtt');
  await press(page, 'Add');
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download wireloom-ca.pem')]);
  expect(readFileSync(await download.path(), 'utf8')).toBe((await runCli(['ca'], { env: both.env })).stdout);
});

test('a file is dropped, tried, adjusted and imported; its meters are compared, and their use per day is drawn', async () => {
  // Berlin's clocks went forward on 29 March 2026, so that day has 23 hours.
  const hours = range(71).map((hour) => new Date(Date.UTC(2026, 2, 27, 23 + hour)));
  const local = (time) => time.toLocaleString('sv', { timeZone: 'Europe/Berlin' });
  const rows = hours.flatMap((time, hour) => [
    `${local(time)};east;${100 + 2 * hour},5`,
    `${local(time)};west;${hour === 30 ? 9999 : hour}`,
  ]);
  const csv = `Zeit;Haus;Zählerstand (kWh)\n${rows.join('\n')}\n2026-13-45 10:00:00;east;1\n`;
  const page = await open('#/import', { timezoneId: 'Europe/Berlin' });
  await sees(page, 'Drop a file here');
  const dataTransfer = await page.evaluateHandle((text) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([text], 'Zähler März.csv'));
    return transfer;
  }, csv);
  await page.dispatchEvent('main', 'drop', { dataTransfer });
  await sees(page.getByRole('alert'), '“Time zone”');
  expect(await page.getByLabel('Time zone').inputValue()).toBe('Europe/Berlin');
  await press(page, 'Dry run');
  await sees(page.getByRole('alert'), '“Device column: Haus”');
  await fill(page, { 'Device column': 'Haus' });
  await press(page, 'Dry run');
  await sees(page, 'read in Europe/Berlin');
  await fill(page, { 'Time zone': 'Europe/Paris' });
  expect(await page.getByRole('button', { name: 'Import into Zahler-Marz' }).isDisabled()).toBe(true);
  await press(page, 'Dry run');
  await sees(page, 'read in Europe/Paris');
  expect(await card(page, 'The dry run').innerText()).toMatch(
    /Would be stored\s+142\s.*Rejected\s+1\s+From\s+Mar 28, 2026, 12:00:00.AM/s,
  );
  expect((await api.request('GET', '/gateways/Zahler-Marz')).status).toBe(404);
  await fits(page);

  // The import waits for this, so that its progress is there to be seen.
  await backend.database().transaction(async (tx) => {
    await lock(tx, 'deviceHistory', { keys: ['Zahler-Marz'] });
    await press(page, 'Import into Zahler-Marz');
    await page.getByRole('progressbar').waitFor();
    await follow(page, 'Keys');
    await follow(page, 'Import');
    await sees(page, '142 readings to compare');
  });
  await sees(page, '142 readings stored');

  await follow(page, 'Compare');
  await press(page, 'Zählerstand (kWh)');
  await press(page, 'Use per day');
  await page.getByRole('img', { name: 'Use of Zählerstand (kWh) per day' }).waitFor();
  await press(page, '7d');
  await page.getByText('Each day').click();
  const table = () => page.locator('td[data-title]').allTextContents();
  await expect
    .poll(table)
    .toEqual([
      'Mar 30, 2026',
      '46 kWh',
      '23 kWh',
      'Mar 29, 2026',
      '46 kWh',
      '23 kWh (outlier)',
      'Mar 28, 2026',
      '48 kWh',
      '24 kWh',
    ]);
  await sees(page, 'Zahler-Marz.west, Mar 29, 2026: readings that jumped away and back are left out');
  await fits(page);
  await page.goto(`${api.url}/#/compare?metric=Zählerstand (kWh)&from=${+hours[0]}&to=${+hours.at(-1) + 1}`);
  await page.getByRole('img', { name: 'Chart of Zählerstand (kWh) for 2 devices' }).waitFor();
  await fits(page);
  await page.getByRole('checkbox', { name: 'Zahler-Marz.east' }).uncheck();
  await expect.poll(table).toEqual(['Zahler-Marz.west', '0 kWh', '175.408 kWh', '9,999 kWh']);
});
