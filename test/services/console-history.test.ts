import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { serve } from '../support/backend.ts';
import { openConsole, press, sees, startBrowser } from '../support/browser.ts';
import { range, until } from '../support/wait.ts';

const HOUR = 3_600_000;
const START = Date.parse('2025-10-01T00:00+02:00');
const PHONE = { width: 360, height: 700 };

let api;
let browser;
beforeAll(async () => {
  [{ api }, browser] = [await serve(), await startBrowser()];
});

async function open(hash, options = {}) {
  const page = await openConsole(browser, api.url, hash, { timezoneId: 'Europe/Berlin', ...options });
  return page.on('dialog', (dialog) => dialog.accept());
}
const hourly = (id, metric, values) =>
  api.post(
    `/devices/${id}/import?create=true`,
    `time,${metric}\n${values.map((value, n) => `${START + n * HOUR},${value}\n`).join('')}`,
  );
const card = (page, name) => page.getByRole('region', { name, exact: true });
const fits = async (page) => expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);

test('a range is marked on a chart, shown before and after, corrected, and undone with its import', async () => {
  const values = range(100).map((n) => (n >= 40 && n < 60 ? 200 : 20));
  await hourly('store', 't', values);
  const page = await open(`#/devices/store?from=${START}&to=${START + 100 * HOUR}`);
  await page.getByRole('link', { name: 'Correct', exact: true }).click();
  const { x, y, width } = await card(page, 'Correct a range').locator('.u-over').boundingBox();
  await page.mouse.move(x + 0.395 * width, y + 50);
  await page.mouse.down();
  await page.mouse.move(x + 0.595 * width, y + 50, { steps: 5 });
  await page.mouse.up();
  await press(page, 'scale');
  await page.getByLabel('Multiply by').fill('0.1');
  await press(page, 'Preview');
  await page.getByRole('img', { name: 'Before and after' }).waitFor();
  expect(await api.values('store')).toEqual(values);
  await page.getByLabel('Reason').fill('<b>wrong</b> scale');
  await press(page, 'Scale 20 readings');
  await sees(card(page, 'Corrections and imports'), '<b>wrong</b> scale');
  expect(await api.values('store')).toEqual(values.map(() => 20));
  await page.setViewportSize(PHONE);
  await until(() => fits(page).then(() => true));

  await press(page, 'Undo 1');
  await sees(page, 'undo that first');
  await press(page, 'Undo 2');
  await sees(page, 'Undone by');
  expect(await api.values('store')).toEqual(values);
  await page.getByRole('link', { name: 'Import', exact: true }).click();
  await press(page, 'Undo 1');
  await until(async () => (await api.values('store')).length === 0);
});

test('a range can be marked by touch', async () => {
  await hourly('touched', 't', range(100));
  const page = await open(`#/devices/touched/corrections?from=${START}&to=${START + 100 * HOUR}`, {
    viewport: PHONE,
    hasTouch: true,
  });
  const chart = card(page, 'Correct a range').locator('.u-over');
  await chart.scrollIntoViewIfNeeded();
  const [{ x, y, width }, browserSession] = [await chart.boundingBox(), await page.context().newCDPSession(page)];
  const touch = (type, ...shares) =>
    browserSession.send('Input.dispatchTouchEvent', {
      type,
      touchPoints: shares.map((share) => ({ x: x + share * width, y: y + 50 })),
    });
  await touch('touchStart', 0.205);
  for (const share of [0.3, 0.505]) await touch('touchMove', share);
  await touch('touchEnd');
  await until(async () => (await page.getByLabel('From').inputValue()).startsWith('2025-10-01T20'));
});

test('a flagged day leads to a meter change, and the report is shown and downloaded in German', async () => {
  await hourly(
    'meter',
    'energy',
    range(240).map((n) => `${n <= 108 ? 5000 + n / 2 : 12 + (n - 109) / 2} kWh`),
  );
  const page = await open('#/compare?metric=energy&view=days', { locale: 'de-DE', viewport: PHONE });
  await page.getByRole('link', { name: 'Record a meter change on 05.10.2025' }).click();
  await sees(page, 'It showed 5.054 at 05.10.2025, 12:00:00, and next 12 at');
  await page.getByLabel("Old meter's final reading").fill('5054.5');
  await press(page, 'Record the change');
  await sees(card(page, 'Meter changes'), '5.054,5');

  await page.getByRole('link', { name: 'Report', exact: true }).click();
  for (const [label, text] of Object.entries({ Metric: 'energy', 'First day': '2025-10-05', 'Last day': '2025-10-05' }))
    await page.getByLabel(label).fill(text);
  await press(page, 'Show');
  await sees(card(page, 'Use'), '12 kWh');
  await fits(page);
  const [file] = await Promise.all([page.waitForEvent('download'), press(page, 'Download CSV')]);
  expect(readFileSync(await file.path(), 'utf8')).toContain(
    'meter;;energy;2025-10-01 00:00:00;5048;17,5;12;kWh;meterChange;',
  );
});

test('a calculation is previewed, refused by name, added and changed', async () => {
  await hourly('pump', 'heat', ['3 kW', '4 kW']);
  await hourly('pump', 'power', ['1000 W', '1000 W']);
  const page = await open('#/calculations', { viewport: PHONE });
  for (const [place, metric] of ['heat', 'power'].entries()) {
    const input = page.getByRole('group', { name: `Input ${place + 1}` });
    await input.getByLabel('Device').fill('pump');
    await input.getByLabel('Metric').fill(metric);
  }
  await page.getByLabel('Expression').fill('a / b');
  await press(page, 'Preview');
  await sees(page, 'a is in kW, and b is in W');
  await page.getByLabel('Expression').fill('a * 1000 / b');
  await page.getByLabel("Result's device").fill('pump');
  await page.getByLabel("Result's metric").fill('cop');
  await press(page, 'Preview');
  await sees(page, 'The last is 4');
  await fits(page);
  await press(page, 'Add calculation');
  await until(async () => (await api.values('pump', 'cop')).join() === '3,4');
  await press(page, 'Change');
  await page.getByLabel('Expression').fill('a * 1000 / b - 1');
  await press(page, 'Save and compute anew');
  await until(async () => (await api.values('pump', 'cop')).join() === '2,3');
});
