import { text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { addDevice } from '../support/alarms.ts';
import { ADMIN_KEY } from '../support/api.ts';
import { directDevice, onTcp, runLink, serve } from '../support/backend.ts';
import { openConsole, press, sees, startBrowser } from '../support/browser.ts';
import { addFirmware } from '../support/firmware.ts';
import { RawDevice } from '../support/raw-device.ts';
import { watchedSite } from '../support/watched-site.ts';

let backend;
let browser;
beforeAll(async () => {
  [backend, browser] = [await serve(), await startBrowser()];
});

const open = (hash, options) => openConsole(browser, backend.api.url, hash, options);
const soil = (board, device = {}) =>
  onTcp(board).then((tcp) => runLink(backend, { driver: 'telegram', tcp, devices: [{ name: 'soil', ...device }] }));

test('a link signs in and loses its key; values update live, and text stays text', async () => {
  const { id, publish } = await directDevice(backend);
  await publish('telemetry', { values: { level: 1, '<i>note</i>': '<img src=x onerror=alert(1)>' } });
  const page = await open(`#key=${ADMIN_KEY}`, { key: '' });
  await sees(page, '<img src=x');
  expect([page.url().includes(ADMIN_KEY), await page.locator('main img, main i').count()]).toEqual([false, 0]);

  // From here on only the stream can bring a value.
  await sees(page, /^live$/);
  await page.route(/\/devices\?/, (route) => route.abort());
  await publish('telemetry', { values: { level: 4711 } });
  await sees(page, '4,711');

  await page.getByRole('link', { name: id }).click();
  const chart = await page.getByRole('img', { name: 'Chart of level' }).boundingBox();
  await page.mouse.move(chart.x + 150, chart.y + 80);
  await page.mouse.down();
  await page.mouse.move(chart.x + 300, chart.y + 80, { steps: 4 });
  await page.mouse.up();
  await page.waitForURL(/from=\d+&to=\d+/);
  await press(page, '1h');
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download CSV')]);
  expect(await text(await download.createReadStream())).toContain(',level,4711\r\n');
});

test('calibrate, then sendval, then readings', async () => {
  const board = new SoilBoard({ calibrationMs: 1500, moisture: () => 37 });
  const { id } = await soil(board, { calibrationTime: '2s' });
  const page = await open(`#/devices/${id}/commands`);
  await press(page, 'calibrate');
  await press(page, 'Send calibrate');
  const calibration = page.getByRole('listitem', { name: 'calibrate' });
  await calibration.getByRole('progressbar').waitFor();
  await sees(calibration, 'Hold the probe in dry air');
  await sees(calibration.locator('.badge'), 'succeeded');

  await press(page, 'sendval');
  await page.getByLabel('enabled').selectOption('true');
  await press(page, 'Send sendval');
  await page.getByRole('row', { name: 'sendval enabled: true enabled: true' }).waitFor();
  await page.getByRole('link', { name: 'Charts' }).click();
  await sees(page, '37 %');
  expect([board.executions.get('calibrate'), board.executions.get('sendval')]).toEqual([1, 1]);
});

test("a hub's page shows its devices, and a message in the wrong format", async () => {
  const hub = await addFirmware(backend, 'zigbee2mqtt');
  const { publish } = await hub.connect();
  await publish('<b>Küche</b>', { temperature: 4.5 });
  await publish('tele/LWT', '<i>Online</i>');
  const page = await open(`#/gateways/${hub.id}`);
  for (const words of ['<b>Küche</b>', '<i>Online</i>', `${hub.topicPrefix}/tele/LWT`, 'not the format zigbee2mqtt'])
    await sees(page, words);
});

test('a read-only key sees no command buttons', async () => {
  const [{ id }, { key }] = [
    await soil(new SoilBoard()),
    await backend.api.post('/keys', { name: 'viewer', role: 'read' }),
  ];
  const page = await open(`#/devices/${id}/commands`, { key });
  await sees(page, 'Your key can only read');
  expect(await page.locator('main button').count()).toBe(0);
});

test('the wire page points at a wrong baud rate, on a phone too', async () => {
  const board = new RawDevice();
  board.onHear = () => board.say(Buffer.alloc(40, 0xf8));
  const { id } = await soil(board, { poll: '100ms' });
  const page = await open(`#/devices/${id}/wire`, { viewport: { width: 360, height: 700 } });
  await sees(page, 'a wrong baud rate');
  await sees(page, 'f8 f8 f8');
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
});

test('looking at a gateway with `every` brings what it has gathered, and its page shows its bytes', async () => {
  const site = await watchedSite(backend, { uplink: { every: '1h' } });
  await site.start();
  await site.known();
  site.count([4711]);
  const page = await open(`#/gateways/${site.id}`);
  await expect.poll(site.stored).toEqual([4711]);
  await expect.poll(() => page.locator('main').innerText()).toMatch(/Sent\s+[\d.]+ k?B\s+Received\s+[\d.]+ k?B/i);
});

test('10,000 devices are paged and searched, and a lost server is shown and found again', async () => {
  await backend.database().query(`INSERT INTO device (id) SELECT 'many-' || n FROM generate_series(1, 10000) n`);
  const page = await open('');
  await page.getByLabel('Search').fill('many-');
  await press(page, 'Next page');
  await page.getByLabel('Search').fill('many-9876');
  await expect.poll(() => page.locator('a.name').allTextContents()).toEqual(['many-9876']);
  await backend.child.stop();
  await sees(page, 'Reconnecting');
  await backend.restart();
  await page.getByText('Reconnecting').waitFor({ state: 'detached' });
});

test('a rule is tried and added, and its alarm is marked, drawn and acknowledged', async () => {
  const { id, post } = await addDevice(backend);
  await post([Date.now() - 120_000, 20], [Date.now() - 60_000, 5]);
  const page = await open('#/alarms/rules');
  for (const [label, text] of Object.entries({
    Name: 'too-warm',
    Device: id,
    Metric: 't',
    Limit: '8',
    'Clears at': '9',
  }))
    await page.getByLabel(label, { exact: true }).fill(text);
  await press(page, 'Add rule');
  await sees(page, 'must not be above the limit');
  await page.getByLabel('Clears at').fill('6.5');
  await press(page, 'Try on history');
  await sees(page, 'would have given 1 alarm');
  await press(page, 'Add rule');
  await sees(page, `${id}: t above 8, clears at 6.5`);
  await page.getByLabel('Mute too-warm').selectOption('1');
  await sees(page, 'muted until');

  await post([Date.now() - 5000, 4711]);
  await page.getByRole('link', { name: 'Fleet' }).click();
  await page.getByRole('row', { name: id }).getByRole('link', { name: '1 alarm' }).click();
  await sees(page, '4,711');
  await press(page, 'Acknowledge');
  await backend.api.until(`/alarms?device=${id}&acknowledged`, ({ items }) => items.length === 1);
  await page.getByRole('link', { name: id }).click();
  const canvas = page.getByRole('img', { name: 'Chart of t, with 1 alarm' }).locator('canvas');
  const isTinted = (element) => {
    const { data } = element.getContext('2d').getImageData(0, element.height / 2, element.width, 1);
    return data.some((red, place) => place % 4 === 0 && red > data[place + 2] + 80);
  };
  await expect.poll(() => canvas.evaluate(isTinted)).toBe(true);
});
