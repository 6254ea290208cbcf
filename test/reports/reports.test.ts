// Situations from public bug reports. The inputs are model-written in the real formats, with made-up values.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { fromHex } from '../../src/protocols/bytes.ts';
import { linkOf } from '../profiles/fixtures.ts';
import { addRule, iso } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { listener } from '../support/edge-file.ts';
import { addFirmware, comparable } from '../support/firmware.ts';
import { readFile } from '../support/read-file.ts';

const FOLDER = join(import.meta.dirname, 'cases');
const bytesOf = (...path) => readFileSync(join(FOLDER, ...path));
const CASES = readdirSync(FOLDER)
  .filter((file) => file.endsWith('.json'))
  .map((file) => ({ name: file.replace('.json', ''), ...JSON.parse(String(bytesOf(file))) }));
const having = (key) => CASES.filter((each) => each[key]);

let backend;
beforeAll(async () => {
  backend = await serve();
});

const filled = (body, now) =>
  JSON.stringify(body)
    .replace(/@NOW(\+\d+)?@/g, (_, seconds = 0) => iso(now + seconds * 1000))
    .replace('"@EPOCH@"', now / 1000);

/** A new sender. Its `send` takes each `pause` off the clock of the messages before it, and does not wait. */
async function senderOf(format) {
  const firmware = await addFirmware(backend, format);
  let publish;
  async function send(messages) {
    let time = Date.now() - messages.reduce((sum, { pause = 0 }) => sum + pause * 1000, 0);
    for (const { topic, payload, post, query = '?', pause = 0 } of messages) {
      if (topic) publish ??= (await firmware.connect()).publish;
      if (topic) await publish(topic, typeof payload === 'string' ? payload : filled(payload, time));
      else await firmware.post(filled(post, time), query.slice(1));
      time += pause * 1000;
    }
  }
  const devices = async () =>
    firmware.path.startsWith('/devices') ? [firmware] : backend.api.all(`/devices?gateway=${firmware.id}`);
  return { ...firmware, send, devices };
}

test.each(having('increase'))('$name', async ({ format, messages, increase: { metric, query, buckets } }) => {
  const sender = await senderOf(format);
  await sender.send(messages);
  await expect
    .poll(async () => (await sender.readings()).filter((each) => each.metric === metric))
    .toHaveLength(messages.length);
  const [{ id }] = await sender.devices();
  const search = new URLSearchParams({ metric, aggregate: 'increase', ...query });
  const { items } = await backend.api.get(`/devices/${id}/series?${search}`);
  expect(items.map(({ increase }) => increase)).toEqual(buckets);
});

test.each(having('apart'))('$name has a series for each thing', async ({ format, messages, apart }) => {
  const sender = await senderOf(format);
  await sender.send(messages);
  const series = async () => {
    const readings = await sender.readings();
    const metrics = apart.map(([first]) => readings.find(({ value }) => value === first)?.metric);
    return metrics.map((metric) => readings.filter((each) => each.metric === metric).map(({ value }) => value));
  };
  await expect.poll(series).toEqual(apart);
});

const LAST = {
  esphome: { topic: 'sensor/last/state', payload: '777' },
  chirpstack: { query: '?event=up', post: { deviceInfo: { deviceName: 'last' }, object: { last: 777 } } },
  rtl_433: { topic: 'events', payload: { model: 'last', last: 777 } },
  shelly: { topic: 'status/last:0', payload: { last: 777 } },
  json: { topic: 'telemetry', payload: { last: 777 } },
};

test.each(having('readings').filter(({ format }) => format))('$name', async ({ format, messages, readings }) => {
  const [began, sender] = [Date.now(), await senderOf(format)];
  await sender.send(messages);
  // What it sends next is stored no sooner than all before it.
  await sender.send([LAST[format]]);
  await expect.poll(async () => (await sender.readings()).map(({ value }) => value)).toContain(777);
  const stored = await sender.readings();
  expect(stored.filter(({ time }) => Date.parse(time) > Date.now())).toEqual([]);
  for (const { count, ...wanted } of readings)
    expect(comparable(stored, began).filter(({ value }) => value === wanted.value)).toMatchObject([wanted]);
});

test.each(having('alarms'))('$name', async ({ format, before = [], rules: [keys], messages, alarms }) => {
  const sender = await senderOf(format);
  await sender.send(before);
  if (before.length > 0) await expect.poll(sender.readings).not.toEqual([]);
  const tag = sender.id;
  const tagAll = async () => {
    for (const { id } of await sender.devices()) await backend.api.ok('PATCH', `/devices/${id}`, { tags: [tag] });
  };
  await tagAll();
  const rule = await addRule(backend, { tag, ...keys });
  await sender.send(messages);
  await expect.poll(sender.readings).not.toEqual([]);
  await tagAll();
  await expect.poll(rule.alarms).toHaveLength(alarms);
});

test.each(having('options'))('$name', async ({ name, options, readings, orRefused }) => {
  const outcome = await readFile(bytesOf(`${name}.csv`), options);
  const lines = (list) => list.map(({ metric, time, value }) => [metric, iso(time), value].join()).sort();
  if (orRefused && outcome.refused) expect(outcome.refused).toMatch(/decimal=comma|timeDigits=YYMMDDhhmm/);
  else expect(lines(outcome.readings)).toEqual(lines(readings));
});

test.each([
  ['gas-meter-unpaired', 'dsmr', bytesOf('gas-meter-unpaired', 'input.txt')],
  ...['sml-direction', 'sml-phase-sign'].map((name) => [
    name,
    'sml',
    fromHex(String(bytesOf(name, 'input.hex')).trim()),
  ]),
])('%s', async (name, profile, bytes) => {
  const heard = listener(await linkOf(profile))(bytes).readings.map(([metric, shown]) => [metric, parseFloat(shown)]);
  for (const { metric, value, not } of JSON.parse(String(bytesOf(name, 'expected.json'))))
    (not ? expect(heard).not : expect(heard)).toContainEqual([metric, value]);
});
