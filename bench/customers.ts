import { Api } from '../test/support/api.ts';
import { serve } from '../test/support/backend.ts';
import { range } from '../test/support/wait.ts';
import { mustEqual } from './measuring.ts';

const [CUSTOMERS, HUBS, DEVICES_PER_HUB, ROUNDS] = [100, 200, 500, 41];
const LISTS = [
  ...['/devices?limit=50', '/devices?limit=1000', '/devices?limit=50&search=99', '/devices?limit=50&tag=north'],
  ...[
    '/devices?limit=50&online=false',
    '/gateways?limit=2',
    '/metric-names',
    '/series?metric=room.a&from=-1h&bucket=1h&tag=few',
  ],
  ...['/alarms?limit=50&active', '/errors?limit=50', '/errors/summary', '/commands?limit=50', '/set-aside?limit=50'],
];

/** Each device has had an alarm, an error, a command and a refused value, in a random order. */
const EVENTS = `
  CREATE TEMPORARY TABLE shuffled AS SELECT id, gateway_id, now() - random() * interval '1 day' AS time FROM device ORDER BY 3;
  INSERT INTO alarm (id, rule_id, revision, kind, device_id, gateway_id, condition, severity, started_at, raised_at, past, last_at)
    SELECT gen_random_uuid(), 'warm', (SELECT revision FROM alarm_rule), 'above', id, gateway_id, '{}', 'info', time, time, false, time FROM shuffled;
  INSERT INTO error_event (device_id, time, code, name, description) SELECT id, time, '1', 'E', 'broken' FROM shuffled;
  INSERT INTO error_total SELECT id, '1', 'E', 'broken', 1, time, time FROM shuffled;
  INSERT INTO command (id, device_id, name, params, status, open, history, requested_by, request_hash, created_at, expires_at, given_up_at)
    SELECT gen_random_uuid(), id, 'reset', '{}', 'expired', false, '[]', 'key', '', time, time, time FROM shuffled;
  INSERT INTO set_aside (time, gateway_id, device_id, reason, raw) SELECT time, gateway_id, id, 'no value', 'null' FROM shuffled;
  UPDATE device SET tags = '{few}' WHERE id LIKE '%.d7';
  ANALYZE`;

export async function fillCustomers({ api, database }) {
  const lines = range(DEVICES_PER_HUB).map((n) => `room,device=d${n} a=1,b=2,c=3`);
  for (const n of range(CUSTOMERS)) await api.post('/customers', { id: `firm-${n}` });
  for (const n of range(HUBS)) {
    await api.post('/gateways', { id: `hub-${n}`, format: 'influx', customer: `firm-${n % CUSTOMERS}` });
    if (n < CUSTOMERS) await api.patch(`/gateways/hub-${n}`, { tags: ['north'] });
    await api.post(`/gateways/hub-${n}/readings`, lines.join('\n'));
  }
  await api.post('/alarm-rules', { id: 'warm', all: true, metric: 'other', above: 8 });
  await database().transaction((tx) => tx.query(EVENTS), 600_000);
}

/** The lists of one among 100 customers of 1,000 devices each, in turn with the operator's. */
export async function customers() {
  const backend = await serve();
  await fillCustomers(backend);
  const keyOf = async (customer) =>
    new Api(backend.api.url, (await backend.api.post('/keys', { name: 'k', role: 'read', customer })).key);
  const clients = { operator: await keyOf(null), customer: await keyOf('firm-77') };
  mustEqual(
    "the customer's devices",
    (await clients.customer.all('/devices')).length,
    (HUBS * DEVICES_PER_HUB) / CUSTOMERS,
  );
  const ms = {};
  for (const path of LISTS) {
    const times = { operator: [], customer: [] };
    for (const _ of range(ROUNDS))
      for (const [who, client] of Object.entries(clients)) {
        const start = performance.now();
        await client.get(path);
        times[who].push(performance.now() - start);
      }
    ms[path] = Object.values(times)
      .map((all) => Number(all.sort((a, b) => a - b)[ROUNDS >> 1].toFixed(1)))
      .join(' / ');
  }
  return { operatorAndCustomerMs: ms };
}
