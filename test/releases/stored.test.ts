// Today's build opens what each release stored and sent.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createPostgresBackend, Queue } from 'bullmq';
import { Webhook } from 'standardwebhooks';
import { beforeAll, describe, expect, test } from 'vitest';
import { ackMessageSchema, clockMessageSchema, commandMessageSchema } from '../../src/contract/messages.ts';
import { decodeAck } from '../../src/contract/wire2/acks.ts';
import { isBinary } from '../../src/contract/wire2/head.ts';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { readSpool } from '../chaos/checker.ts';
import { Api } from '../support/api.ts';
import { connect, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI, run, wireloom } from '../support/processes.ts';
import { startReceiver } from '../support/receiver.ts';
import { query } from '../support/services.ts';
import { until } from '../support/wait.ts';
import { folderOf, hasFixture, RELEASES, readFixture } from './fixtures.ts';
import { startSite } from './site.ts';
import { brokenPromises, exportsOf, metricsOf, viewColumnsOf } from './surface.ts';

/** The changelog says that these are refused. */
const hasOldCursor = (commit, path) => commit === 'b043014' && /\/readings\?.*cursor=/.test(path);

/** Less what time changes, and the cursors, which may take a new form as long as the old ones work. */
const lasting = (answer) =>
  JSON.parse(
    JSON.stringify(answer, (key, value) => (key === 'online' || (key === 'next' && value) ? undefined : value)),
  );

const withoutRestoreWarning = (answer) =>
  JSON.parse(JSON.stringify(answer).replaceAll(/"the database has gone back, [^"]*",?/g, ''));

describe.each(RELEASES)('release %s', (commit) => {
  let backend;
  let api;
  beforeAll(async () => {
    const env = { WIRELOOM_DATA_DIR: scratch() };
    await run([process.execPath, CLI, 'restore', join(folderOf(commit), 'backup.gz')], { env });
    backend = await serveEmbedded(env);
    api = backend.api;
  });

  const hasReadings = async (readings) => {
    for (const [device, items] of Object.entries(readings))
      await expect.poll(() => api.all(`/devices/${device}/readings`)).toMatchObject(items);
  };

  test('its backup gives the same answers before and after packing, also to its cursors, keys and message ids', async () => {
    const { key, device, answers } = readFixture(commit, 'answers');
    for (const state of ['as rows', 'packed']) {
      if (state === 'packed') await run([process.execPath, CLI, 'pack'], { env: backend.env });
      for (const [path, answer] of Object.entries(answers).filter(([path]) => !hasOldCursor(commit, path)))
        expect({ state, [path]: withoutRestoreWarning(await api.get(path)) }).toMatchObject({
          state,
          [path]: lasting(answer),
        });
    }
    expect(await new Api(api.url, key).get('/me')).toMatchObject({ name: 'reader', role: 'read' });
    const again = await new Api(api.url, device.password).post(`/devices/${device.id}/readings`, device.message);
    expect(again).toMatchObject({ stored: 0, duplicates: 3 });
  });

  test.runIf(hasFixture(commit, 'fleet'))('its blocks, firmware, alarms and remote versions go on', async () => {
    const { answers, secret, plug, remote } = readFixture(commit, 'fleet');
    for (const [path, answer] of Object.entries(answers))
      expect({ [path]: await api.get(path) }).toMatchObject({ [path]: lasting(answer) });

    const tables = await query(backend.databaseUrl(), 'SELECT t::text FROM alarm_target t');
    expect([tables.length > 0, JSON.stringify(tables).includes(secret)]).toEqual([true, false]);
    const { url, requests } = await startReceiver();
    await api.ok('PATCH', '/targets/hook', { url });
    const probes = { 'DS18B20-1': { Id: '0A', Temperature: -19 }, 'DS18B20-2': { Id: '0B', Temperature: 4 } };
    await api.post(`/devices/${plug}/readings`, probes);
    expect(await api.values(plug, 'DS18B20-2.Temperature')).toEqual([9.5, 4]);
    const { raw, headers } = await until(() => requests[0]);
    expect(new Webhook(secret).verify(raw, headers)).toMatchObject({ type: 'alarm.ended', data: { rule: 'warm' } });

    const folder = scratch();
    mkdirSync(join(folder, 'spool'));
    copyFileSync(join(folderOf(commit), 'remote-config.json'), join(folder, 'spool/remote-config.json'));
    const config = { gateway: remote, broker: { url: backend.brokerUrl, password: 'x' }, remoteConfig: true };
    writeFileSync(join(folder, 'edge.yaml'), JSON.stringify(config));
    expect(await run([process.execPath, CLI, 'edge', '--check', '--config', join(folder, 'edge.yaml')])).toContain(
      'meter',
    );
  });

  test('its spool is sent, and its open command is not run again', async () => {
    const { gateway, password, begun, ended, values } = readFixture(commit, 'spool');
    const [folder, { links, motor, stuck }] = [scratch(), await startSite()];
    mkdirSync(join(folder, 'spool'));
    copyFileSync(join(folderOf(commit), 'spool.db'), join(folder, 'spool/spool.db'));
    const config = { gateway, broker: { url: backend.brokerUrl, password }, links };
    writeFileSync(join(folder, 'edge.yaml'), JSON.stringify(config));
    expect(await api.values(`${gateway}.counter`)).toEqual(values.slice(0, 5));

    const agent = wireloom(['edge', '--config', join(folder, 'edge.yaml')]);
    await expect.poll(() => api.values(`${gateway}.counter`)).toEqual(values);
    await api.until(`/commands/${ended}`, ({ status }) => status === 'succeeded');
    await api.until(`/commands/${begun}`, ({ status }) => status === 'unknown');
    expect(readSpool(join(folder, 'spool'), `SELECT report FROM journal WHERE id = '${begun}'`)[0]).toContain(
      'INTERRUPTED',
    );
    await agent.stop();
    await api.until(`/gateways/${gateway}`, ({ online, spool }) => !online && spool.records === 0);
    expect([motor.heard.length, stuck.heard.length]).toEqual([0, 0]);
  });

  test('its messages are stored and answered as they were, and today’s agent reads its answers', async () => {
    const { passwords, messages: kept, readings } = readFixture(commit, 'wire');
    const messages = kept.map(({ payload, hex, ...message }) => ({
      ...message,
      payload: hex ? Buffer.from(hex, 'hex') : Buffer.from(payload),
    }));
    const heard = [];
    for (const [username, password] of Object.entries(passwords)) {
      const own = messages.filter(({ topic }) => topic.split('/')[3] === username);
      const client = await connect(backend.brokerUrl, { username, password });
      client.on('message', (topic, payload) => heard.push({ topic, payload }));
      await client.subscribeAsync([...new Set(own.filter(({ way }) => way === 'down').map(({ topic }) => topic))]);
      for (const { way, topic, payload, qos } of own)
        if (way === 'up') await client.publishAsync(topic, payload, { qos });
    }
    await hasReadings(readings);

    const bodies = (list, channel) =>
      list
        .filter(({ topic }) => topic.endsWith(channel))
        .map(({ payload }) => (isBinary(payload) ? decodeAck(payload) : JSON.parse(payload)))
        .filter(({ ask }) => !ask);
    const acknowledged = (list) =>
      new Set(
        bodies(list, '/acks').flatMap(({ v, stream, ranges }) =>
          ranges.flatMap(([first, last]) =>
            Array.from({ length: last - first + 1 }, (_, n) => `${v} ${stream} ${first + n}`),
          ),
        ),
      );
    await expect.poll(() => acknowledged(heard)).toEqual(acknowledged(messages));
    expect(bodies(heard, '/clock')[0]).toMatchObject({ ...bodies(messages, '/clock')[0], now: expect.any(Number) });
    const [gateway] = Object.keys(passwords);
    await api.until(`/gateways/${gateway}/frames`, ({ items }) => items.length > 0);
    for (const [channel, schema] of [
      ['/acks', ackMessageSchema],
      ['/clock', clockMessageSchema],
      ['/commands', commandMessageSchema],
    ]) {
      expect(bodies(messages, channel)).not.toEqual([]);
      for (const body of bodies(messages, channel)) expect(schema.parse({ v: 1, ...body })).toMatchObject(body);
    }
  });

  test('the jobs that it left in the queue are stored, once', async () => {
    const { jobs, readings } = readFixture(commit, 'jobs');
    const queue = new Queue(
      'store',
      { connection: { connectionString: backend.databaseUrl() } },
      createPostgresBackend,
    );
    for (const job of [...jobs, ...jobs]) await queue.add('store', job, { removeOnComplete: true });
    await expect.poll(() => queue.getJobCountByTypes('waiting', 'active', 'delayed', 'failed')).toBe(0);
    await queue.close();
    await hasReadings(readings);
  });

  test('its routes, view columns, metrics and exported types are all there', async () => {
    const { paths } = await api.get('/openapi.json');
    expect(brokenPromises(readFixture(commit, 'openapi').paths, paths)).toEqual([]);
    const surface = readFixture(commit, 'surface');
    expect(await viewColumnsOf(backend.databaseUrl())).toEqual(expect.arrayContaining(surface.viewColumns));
    expect(await metricsOf(api)).toEqual(expect.arrayContaining(surface.metrics));
    expect(exportsOf(PACKAGE_ROOT)).toEqual(expect.arrayContaining(surface.exports));
  });
});
