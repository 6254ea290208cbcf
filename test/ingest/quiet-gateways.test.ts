import { beforeAll, expect, test } from 'vitest';
import { encodeRecords } from '../../src/contract/wire2/encode.ts';
import { serve } from '../support/backend.ts';
import { quietGateway, WHOLE } from '../support/quiet-gateway.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

test('one whose whole status was never heard is asked for it', async () => {
  const [first, second] = [await quietGateway(backend), await quietGateway(backend)];
  await first.status({});
  await second.records('');
  await expect.poll(() => [first.asks, second.asks]).toEqual([['status'], ['status']]);
});

test('two agents with one name do not add their whole traffic again and again', async () => {
  const gateway = await quietGateway(backend);
  for (const [n, [stream, sent]] of [
    ['a', 100],
    ['b', 1000],
    ['a', 110],
    ['a', 115],
  ].entries()) {
    await gateway.status({ ...WHOLE, version: `${n}`, stream, traffic: { sent, received: 0 } });
    await gateway.shows(({ version }) => version === `${n}`);
  }
  expect((await api.get(`/gateways/${gateway.id}`)).traffic.sent).toBe(1105);
});

test('a name that is none is kept whole once, however many packed records bear it', async () => {
  const [gateway, metric] = [await quietGateway(backend), 'm'.repeat(5000)];
  const records = range(50).map((n) => [1000, 'd', metric, n]);
  await gateway.records(encodeRecords({ stream: 'a', seq: 0, clockOffset: 0, records }));
  const { items } = await api.until(`/set-aside?gateway=${gateway.id}`, (page) => page.items.length === 50);
  expect(items.map(({ raw }) => JSON.parse(raw)).sort((a, b) => a[3] - b[3])).toEqual(
    range(50).map((n) => [1000, 'd', n === 0 ? metric : `${'m'.repeat(32)}…`, n]),
  );
});
