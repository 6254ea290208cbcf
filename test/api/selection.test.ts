import { beforeAll, expect, test } from 'vitest';
import { evaluated } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';

let api;
const gateways = {};
/** `north.a` stands for the id of that device. */
const real = (text) => text.replace(/north|south/g, (name) => gateways[name]);

beforeAll(async () => {
  const backend = await serve();
  ({ api } = backend);
  for (const [name, tags] of Object.entries({ north: { a: ['cold', 'big'], b: ['cold'] }, south: { a: ['big'] } })) {
    const { id, send } = await plainGateway(backend);
    gateways[name] = id;
    await api.post('/alarm-rules', { id, gateway: id, metric: 't', above: 8 });
    const time = Date.now();
    const recordsOf = (device) => [
      [time, device, 't', 9],
      [time, device, 'void', null],
      { type: 'error', time, device, code: 1, name: 'E', description: 'broken' },
    ];
    await send(0, Object.keys(tags).flatMap(recordsOf));
    for (const [device, list] of Object.entries(tags)) {
      await api.ok('PATCH', `/devices/${id}.${device}`, { tags: list });
      await api.post(`/devices/${id}.${device}/commands`, { name: 'reset' });
    }
  }
  await evaluated(backend);
});

test.each([
  ['', ['north.a', 'north.b', 'south.a']],
  ['device=north.b&device=south.a', ['north.b', 'south.a']],
  ['gateway=north', ['north.a', 'north.b']],
  ['gateway=north&gateway=south&tag=big', ['north.a', 'south.a']],
  ['tag=cold&tag=big', ['north.a']],
  ['device=south.a&tag=cold', []],
])('every list selects the same devices by "%s"', async (selection, expected) => {
  for (const route of [
    '/devices?',
    '/series?metric=t&from=-1h&',
    '/alarms?',
    '/errors?',
    '/commands?',
    '/set-aside?',
  ]) {
    const found = (await api.all(route + real(selection))).map(({ id, device }) => device ?? id);
    expect([route, found.sort()]).toEqual([route, expected.map(real).sort()]);
  }
  const names = await api.all(`/metric-names?${real(selection)}`);
  expect(names.map(({ devices }) => devices)).toEqual(expected.length > 0 ? [expected.length] : []);
});

test('`id` and `device` both have to name a device', async () => {
  const found = (query) => api.all(`/devices?${real(query)}`).then((items) => items.map(({ id }) => id));
  expect(await found('id=north.a&id=north.b&device=north.b')).toEqual([real('north.b')]);
  expect(await found('id=north.a&device=north.b')).toEqual([]);
});
