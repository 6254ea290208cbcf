import { beforeAll, expect, test } from 'vitest';
import { serve } from '../support/backend.ts';
import { openConsole, press, sees, startBrowser } from '../support/browser.ts';
import { tasmotaPlug } from '../support/tasmota.ts';
import { until } from '../support/wait.ts';

const PHONE = { width: 360, height: 700 };

let backend;
let api;
let browser;
beforeAll(async () => {
  [backend, browser] = [await serve(), await startBrowser()];
  api = backend.api;
});

async function open(hash) {
  const page = await openConsole(browser, api.url, hash, { timezoneId: 'Europe/Berlin', viewport: PHONE });
  return page.on('dialog', (dialog) => dialog.accept());
}
async function fill(scope, fields) {
  for (const [label, text] of Object.entries(fields)) await scope.getByLabel(label, { exact: true }).fill(text);
}
const fits = async (page) => expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);

test('a switch shows what the device reports, and a field sets a number', async () => {
  const plug = await tasmotaPlug(backend);
  plug.say('tele/STATE', { Dimmer: 10 });
  const page = await open(`#/devices/${plug.id}`);
  await page.getByRole('switch', { name: 'POWER', checked: false }).click();
  await page.getByRole('switch', { name: 'POWER', checked: true }).waitFor();
  await fill(page, { 'New Dimmer': '040' });
  await press(page, 'Set Dimmer');
  await sees(page, 'succeeded to 40');
  plug.answers = false;
  await page.getByRole('switch', { name: 'POWER' }).click();
  await sees(page, 'sent to 0');
  expect(await page.getByRole('switch', { name: 'POWER' }).getAttribute('aria-checked')).toBe('true');
  await fits(page);
});

test('a batch is shown before it is sent, followed, and cancelled', async () => {
  const plugs = [await tasmotaPlug(backend, { tags: ['hall'] }), await tasmotaPlug(backend, { tags: ['hall'] })];
  for (const plug of plugs) plug.answers = false;
  const page = await open('#/batches');
  await fill(page, { Tag: 'hall', 'Metric to set': 'POWER', To: '1', 'At a time': '1' });
  await press(page, 'Show the devices');
  await sees(page, '2 devices would get the command');
  await fits(page);
  await press(page, 'Send to 2 devices');
  await sees(page, '1 sent');
  await press(page, 'Cancel the rest');
  await sees(page, 'Its batch was cancelled.');
  await fits(page);
  expect(plugs.flatMap(({ got }) => got)).toEqual(['POWER ON']);
});

test('a schedule is made, shows its times and runs, and is paused and deleted', async () => {
  await tasmotaPlug(backend, { tags: ['yard'] });
  const page = await open('#/schedules');
  await fill(page, { Name: 'yard', 'When, as cron': '* * * *', Tag: 'yard', 'Metric to set': 'POWER', To: 'on' });
  await press(page, 'Add schedule');
  await sees(page, 'must have five fields');
  await fill(page, { 'When, as cron': '* * * * * *' });
  await press(page, 'Add schedule');
  await sees(page, '1 succeeded');
  expect(await page.getByRole('region', { name: 'Next times' }).getByRole('paragraph').count()).toBe(5);
  await fits(page);
  await press(page, 'Pause');
  await sees(page, 'None, while it is paused.');
  expect((await api.get('/schedules/yard')).tz).toBe('Europe/Berlin');
  await press(page, 'Delete');
  await sees(page, 'There is no schedule yet.');
});

test("a rule's form takes commands, hours and reminders", async () => {
  const plug = await tasmotaPlug(backend);
  const page = await open('#/alarms/rules');
  await fill(page, { Name: 'overload', Device: plug.id, Metric: 'ENERGY.Power', Limit: '2000' });
  await page.getByText('Commands, hours and reminders').click();
  const raised = page.getByRole('group', { name: 'Command when raised' });
  await fill(raised, { 'Command when raised': 'set', 'Metric to set': 'POWER', To: '0' });
  await fill(page, { 'Remind every': '30m', 'Only in these hours': '06:00-18:00, 18:00-06:00' });
  await fits(page);
  await press(page, 'Add rule');
  await sees(page, 'when raised: set POWER to 0');
  expect(await api.get('/alarm-rules/overload')).toMatchObject({
    remindEvery: '30m',
    during: { hours: ['06:00-18:00', '18:00-06:00'], tz: 'Europe/Berlin' },
  });
  plug.say('tele/SENSOR', { ENERGY: { Power: 2500 } });
  await until(() => plug.got[0]);
  await page.getByRole('link', { name: 'List' }).click();
  await sees(page, `command to ${plug.id}: raised succeeded`);
});
