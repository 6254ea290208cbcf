import pg from 'pg';
import { beforeAll, expect, test } from 'vitest';
import { addRule, at } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { addCustomer } from '../support/customers.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { runCli } from '../support/processes.ts';
import { query } from '../support/services.ts';
import { until } from '../support/wait.ts';

const BETWEEN = ['readings_between', 'readings_15m_between'].map((name) => `${name}('-infinity', 'infinity')`);

let backend;
let sources;
const urls = {};
const reader = (...words) => runCli(['sql-reader', ...words], { env: backend.env });

beforeAll(async () => {
  backend = await serve();
  for (const name of ['alpha', 'omega']) {
    const customer = await addCustomer(backend, name);
    const { send, device } = await plainGateway(customer, undefined, `${name}-gw`);
    const rule = await addRule(customer, { metric: 't', above: 8 });
    await send(0, [
      [at(0), 'd', 't', 9],
      { type: 'error', time: at(0), device: 'd', code: 1, name: 'E', description: name },
    ]);
    await customer.api.post(`/devices/${device}/commands`, { name });
    await rule.settled();
  }
  urls.all = (await reader('of-all')).stdout.trim();
  urls.alpha = (await reader('of-alpha', '--customer', 'alpha')).stdout.trim();
  const views = await query(urls.all, `SELECT viewname FROM pg_views WHERE schemaname = 'reporting'`);
  sources = [...views.map(({ viewname }) => viewname), ...BETWEEN].map((source) => `reporting.${source}`);
});

test("every view has one row of each customer, and a customer's reader gets its own", async () => {
  expect(sources.length).toBeGreaterThan(10);
  for (const source of sources) {
    const [all, own] = await Promise.all([urls.all, urls.alpha].map((url) => query(url, `SELECT * FROM ${source}`)));
    expect([source, all.length, own.length, JSON.stringify(own).includes('omega')]).toEqual([source, 2, 1, false]);
  }
});

test("a condition of its own is never tried on another's row", async () => {
  const client = new pg.Client(urls.alpha);
  await client.connect();
  defer(() => client.end());
  const seen = [];
  client.on('notice', ({ message }) => seen.push(message));
  await client.query(`CREATE FUNCTION pg_temp.show(text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE COST 0.0001
    AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$`);
  for (const source of sources) {
    const { fields } = await client.query(`SELECT * FROM ${source}`);
    for (const { name } of fields) {
      seen.length = 0;
      await client.query(`SELECT FROM ${source} WHERE pg_temp.show("${name}"::text)`);
      expect([source, name, seen.length]).toEqual([source, name, 1]);
    }
  }
});

test("it reads no table, and hears none of the backend's events", async () => {
  for (const table of ['device', 'event_channel', 'partitions.visible_series'])
    await expect(query(urls.alpha, `SELECT FROM ${table}`)).rejects.toThrow('permission denied');
  const client = new pg.Client(urls.alpha);
  await client.connect();
  defer(() => client.end());
  const heard = [];
  client.on('notification', ({ payload }) => heard.push(payload));
  await client.query('LISTEN wireloom');
  await backend.api.post('/devices/omega-gw.d/commands', { name: 'later' });
  await query(urls.all, `NOTIFY wireloom, 'last'`);
  await until(() => heard.length > 0);
  expect(heard).toEqual(['last']);
});

test('it follows a move at once, never becomes a reader of all, and sees nothing once its customer is gone', async () => {
  await backend.api.post('/customers', { id: 'brief' });
  const url = (await reader('of-brief', '--customer', 'brief')).stdout.trim();
  const devices = () => query(url, 'SELECT DISTINCT device FROM reporting.readings');
  await backend.api.patch('/devices/omega-gw.d', { customer: 'brief' });
  expect(await devices()).toEqual([{ device: 'omega-gw.d' }]);
  expect((await reader('of-brief')).stderr).toContain('choose another name');
  await backend.api.patch('/devices/omega-gw.d', { customer: null });
  await backend.api.ok('DELETE', '/customers/brief');
  await backend.api.post('/customers', { id: 'brief' });
  await backend.api.patch('/devices/omega-gw.d', { customer: 'brief' });
  expect((await reader('of-brief', '--customer', 'brief')).stderr).toContain('choose another name');
  expect(await devices()).toEqual([]);
});
