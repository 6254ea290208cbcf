import { BlockList } from 'node:net';
import { Webhook } from 'standardwebhooks';
import { beforeAll, describe, expect, test } from 'vitest';
import { isForbidden } from '../../src/alarms/notify/addresses.ts';
import { testMessage } from '../../src/alarms/notify/message.ts';
import { send } from '../../src/alarms/notify/send.ts';
import { addDevice, addRule, addWebhook, evaluated, iso } from '../support/alarms.ts';
import { serve, serveEmbedded, uniqueName } from '../support/backend.ts';
import { runCli } from '../support/processes.ts';
import { answering, startReceiver } from '../support/receiver.ts';
import { backUp, newHost } from '../support/restoring.ts';
import { range, until } from '../support/wait.ts';

const WARM = { metric: 't', above: 8 };
const idsAt = ({ requests }) => requests.map(({ headers }) => headers['webhook-id']);

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function addTarget(type, path = '', more = {}) {
  const receiver = await startReceiver();
  const { id } = await api.post('/targets', { id: uniqueName(type), type, url: receiver.url + path, ...more });
  return Object.assign(receiver, { id });
}

describe.concurrent('delivery', () => {
  test("a webhook passes the Standard Webhooks library's check, and its secret is shown once", async () => {
    const { id, secret, requests } = await addWebhook(backend);
    expect(await api.post(`/targets/${id}/test`)).toMatchObject({ delivered: true, error: null });
    const { secret: second } = await api.post(`/targets/${id}/secret`);
    await api.post(`/targets/${id}/test`);
    const verify = (key, { raw, headers }) => new Webhook(key).verify(raw, headers);
    expect([verify(secret, requests[0]), verify(second, requests[1])]).toMatchObject(
      range(2).map(() => ({ type: 'target.test' })),
    );
    expect(() => verify(secret, requests[1])).toThrow('No matching signature');

    const { url } = await startReceiver();
    await api.post('/targets', { id: 'chat', type: 'slack', url: `${url}/services/T0/hush` });
    await api.post('/targets', { id: 'push', type: 'ntfy', url: `${url}/topic?auth=hush`, token: 'hush' });
    await api.post('/targets', {
      id: 'mail',
      type: 'email',
      url: 'smtp://me:hush@127.0.0.1:1',
      from: 'a@b.c',
      to: 'd@e.f',
    });
    const { url: hidden } = await api.get('/targets/mail');
    await api.ok('PATCH', '/targets/mail', { url: hidden, to: ['g@h.i'] });
    expect((await api.request('PATCH', '/targets/mail', { url: `${hidden}1` })).body.detail).toContain(
      'give the whole address',
    );
    const shown = JSON.stringify(await api.all('/targets')) + backend.child.stderr;
    expect([secret, second, 'hush'].filter((word) => shown.includes(word))).toEqual([]);
  });

  test('a failing target gets the same message again, then the rest in order, and delays no other', async () => {
    const [device, hung, sound] = [await addDevice(backend), await addWebhook(backend), await addWebhook(backend)];
    const { id, hook, settled } = await addRule(backend, { device: device.id, ...WARM });
    await api.ok('PATCH', `/alarm-rules/${id}`, { notify: [hung.id, hook.id, sound.id] });
    const held = [];
    [hook.answer, hung.answer] = [answering(503), (response) => held.push(response)];
    const start = Date.now();
    await device.post([start, 9]);
    await sound.told(1);
    await device.post([start + 1, 1]);
    await sound.told(2);
    expect(held.map(({ destroyed }) => destroyed)).toEqual([false]);
    await hook.told(2);
    expect(await api.get(`/targets/${hook.id}`)).toMatchObject({
      pending: 2,
      error: 'it answered 503 Service Unavailable',
    });
    hook.answer = hung.answer = answering(204);
    held[0].end();
    const [{ notifications }] = await settled();
    const [raised, ended] = notifications.filter(({ target }) => target === hook.id);
    expect(idsAt(hook)).toEqual([...range(raised.attempts).map(() => raised.id), ended.id]);
    expect(new Set(hook.requests.slice(0, -1).map(({ raw }) => raw)).size).toBe(1);
  });

  test('a message that its target objects to is given up, and the next one goes', async () => {
    const device = await addDevice(backend);
    const { hook, settled } = await addRule(backend, { device: device.id, ...WARM });
    hook.answer = (response, { body }) => response.writeHead(body.data.worst === 13 ? 422 : 200).end();
    await device.post(...[13, 1, 9, 1].map((value, n) => [Date.now() + n, value]));
    expect((await settled()).map(({ notifications }) => notifications[0])).toMatchObject([
      { status: 'failed', attempts: 3, error: expect.stringContaining('422') },
      { status: 'delivered', attempts: 1 },
    ]);
  });

  test('a rule that is muted holds what is being tried again', async () => {
    const device = await addDevice(backend);
    const { id, hook, settled } = await addRule(backend, { device: device.id, ...WARM });
    hook.answer = answering(503);
    await device.post([Date.now(), 9]).then(() => hook.told(1));
    await api.ok('PATCH', `/alarm-rules/${id}`, { mutedUntil: iso(Date.now() + 3_600_000) });
    expect(await settled()).toMatchObject([{ notifications: [{ status: 'held' }] }]);
    hook.answer = answering(200);
    await api.ok('PATCH', `/alarm-rules/${id}`, { mutedUntil: null });
    expect(await settled()).toMatchObject([{ notifications: [{ status: 'delivered' }] }]);
  });

  test('Retry-After is kept to, and after 410 nothing is sent until the target is changed', async ({ expect }) => {
    const device = await addDevice(backend);
    const { hook, alarms, settled } = await addRule(backend, { device: device.id, ...WARM });
    hook.answer = (response) => answering(hook.requests.length > 1 ? 410 : 429, { 'retry-after': '4' })(response);
    await device.post([Date.now(), 9]).then(() => hook.told(2));
    expect(hook.requests[1].at - hook.requests[0].at).toBeGreaterThan(3900);
    await device.post([Date.now(), 1]);
    await api.until(`/targets/${hook.id}`, ({ error }) => /410 Gone, so nothing/.test(error));
    await expect
      .poll(alarms)
      .toMatchObject([{ notifications: [{ status: 'failed' }, { status: 'failed', attempts: 0 }] }]);
    hook.answer = answering(200);
    await api.ok('PATCH', `/targets/${hook.id}`, {});
    await device.post([Date.now(), 9]);
    expect((await settled()).find(({ active }) => active).notifications).toMatchObject([{ status: 'delivered' }]);
  });

  test('no redirect is followed, no answer is read to its end, and none is waited for without end', async () => {
    const [moved, elsewhere, endless, mute] = await Promise.all(range(4).map(() => addWebhook(backend)));
    moved.answer = answering(307, { location: elsewhere.url });
    endless.answer = (response) => response.write('x'.repeat(100_000));
    mute.answer = () => {};
    expect(await Promise.all([moved, endless, mute].map(({ id }) => api.post(`/targets/${id}/test`)))).toMatchObject([
      { delivered: false, error: expect.stringContaining('redirects are not followed') },
      { delivered: true },
      { delivered: false, error: 'it did not answer in 10 s' },
    ]);
    expect(elsewhere.connections).toBe(0);
  });

  test('names and values stay text for Slack and ntfy', async () => {
    const [device, chat] = [await addDevice(backend), await addTarget('slack', '/hook')];
    const push = await addTarget('ntfy', '/under/my-topic', { token: 'tk_1' });
    const text = '<!channel> & "@all"\r\nX-Priority: 1 ☃';
    await api.ok('PATCH', `/devices/${device.id}`, { label: '<http://a|b>' });
    const rule = { device: device.id, metric: 't', equals: text, severity: 'critical', notify: [chat.id, push.id] };
    const { id, settled } = await addRule(backend, rule);
    await device.post([Date.now(), text]);
    await settled();
    expect(chat.requests[0].body).toMatchObject({ mrkdwn: false, text: expect.not.stringMatching(/[<>\r\n]|@all/) });
    expect(chat.requests[0].body.text).toContain('&lt;!channel&gt; &amp;');
    expect(push.requests).toMatchObject([
      {
        path: '/under/',
        headers: { authorization: 'Bearer tk_1' },
        body: {
          topic: 'my-topic',
          priority: 5,
          title: `Alarm: ${id} at ${device.id} (critical)`,
          message: expect.stringContaining(JSON.stringify(text)),
        },
      },
    ]);
  });

  test('people get one message for many alarms, and programs one for each', async () => {
    const [device, push] = [await addDevice(backend), await addTarget('ntfy', '/topic')];
    const { id, hook, settled } = await addRule(backend, { device: device.id, ...WARM });
    await api.ok('PATCH', `/alarm-rules/${id}`, { notify: [hook.id, push.id] });
    const start = Date.now() - 1000;
    await device.post(...range(120).map((n) => [start + n, n % 2 ? 1 : 9]));
    await settled();
    expect((await hook.told()).map(([, startedAt]) => startedAt)).toEqual(range(60).map((n) => iso(start + 2 * n)));
    expect(push.requests).toMatchObject([
      { body: { title: 'Alarms: 60 past', message: expect.stringMatching(/^\d+ earlier ones are left out/) } },
    ]);
    expect(Buffer.byteLength(push.requests[0].body.message)).toBeLessThan(4096);
  });

  test('a target that a rule names cannot be deleted, and what waits for another is cancelled', async () => {
    const device = await addDevice(backend);
    const { id, hook, settled } = await addRule(backend, { device: device.id, ...WARM });
    hook.answer = answering(500);
    await device.post([Date.now(), 9]).then(() => hook.told(1));
    expect(await api.request('DELETE', `/targets/${hook.id}`)).toMatchObject({
      status: 409,
      body: { detail: expect.stringContaining(id) },
    });
    await api.ok('PATCH', `/alarm-rules/${id}`, { notify: null });
    await api.ok('DELETE', `/targets/${hook.id}`);
    expect(await settled()).toMatchObject([{ notifications: [{ status: 'cancelled' }] }]);
  });

  // Saving a target connects to nothing, and the sender is tried with loopback as the forbidden range.
  test('link-local addresses are refused, however they are written', async () => {
    const hosts = [
      '169.254.0.1',
      '2851995649',
      '0xa9.0xfe.0.1',
      '169.254.1',
      '[fe80::1]',
      '[::ffff:169.254.0.1]',
      '[64:ff9b::a9fe:1]',
    ];
    for (const host of hosts) {
      for (const target of [
        { type: 'webhook', url: `http://${host}/` },
        { type: 'email', url: `smtp://${host}`, from: 'a@b.c', to: 'a@b.c' },
      ]) {
        const { body } = await api.request('POST', '/targets', { id: 'refused', ...target });
        expect(body.detail, target.url).toBe('url: must not be a link-local address');
      }
    }
    expect(['fe80::1%eth0', '169.255.0.1', '10.0.0.1', '::1'].map((host) => isForbidden(host))).toEqual([
      true,
      false,
      false,
      false,
    ]);

    const [receiver, forbidden] = [await startReceiver(), new BlockList()];
    forbidden.addSubnet('127.0.0.0', 8);
    const attempt = (type, url, options) =>
      send(
        { id: 't', settings: { type, url, from: 'a@b.c', to: ['a@b.c'] }, secret: 'whsec_AAAA' },
        testMessage('t', 0),
        { now: Date.now(), ...options },
      );
    const named = receiver.url.replace('127.0.0.1', 'localhost');
    for (const [type, url] of [
      ['webhook', receiver.url],
      ['webhook', named],
      ['email', named.replace('http', 'smtp')],
    ])
      expect(await attempt(type, url, { forbidden })).toMatchObject({
        delivered: false,
        error: expect.stringContaining('link-local'),
      });
    expect(receiver.connections).toBe(0);
    expect(await attempt('webhook', named, {})).toMatchObject({ delivered: true });
  });

  test('through kill -9 and a restore, timers and states go on, ids stay, and nobody is missed for the downtime', async () => {
    const own = await serveEmbedded();
    const [warm, pending, chatty] = await Promise.all(range(3).map(() => addDevice(own)));
    const [active, timer] = [
      await addRule(own, { device: warm.id, ...WARM }),
      await addRule(own, { device: pending.id, ...WARM, for: '4s' }),
    ];
    const start = Date.now();
    active.hook.answer = () => {};
    await warm.post([start, 9]).then(() => active.hook.told(1));
    await chatty.post([Date.now(), 1]);
    const silence = await addRule(own, { device: chatty.id, silent: true, for: '8s' });
    const crossed = Date.now();
    await pending.post([crossed, 9]).then(() => evaluated(own));
    await own.child.kill();
    active.hook.answer = answering(200);

    const env = await newHost(own);
    await runCli(['restore', await backUp(own)], { env });
    await until(() => Date.now() > crossed + 8000);
    const { api: restored } = await serve(env);
    // The device takes a moment to come back, in which it is long overdue.
    const back = Date.now() + 2500;
    await until(() => Date.now() > back);
    const isTold = () => active.hook.requests.length === 2 && timer.hook.requests.length === 1;
    await until(() => restored.post(`/devices/${chatty.id}/readings`, { values: { t: 1 } }).then(isTold));
    await restored.post(`/devices/${warm.id}/readings`, { time: start + 1, values: { t: 1 } });
    expect([await active.hook.told(3), await timer.hook.told(), await silence.hook.told()]).toEqual([
      [...range(2).map(() => ['alarm.raised', iso(start), null]), ['alarm.ended', iso(start), iso(start + 1)]],
      [['alarm.raised', iso(crossed), null]],
      [],
    ]);
    expect(new Set(idsAt(active.hook)).size).toBe(2);
    const { raw, headers } = active.hook.requests[2];
    expect(new Webhook(active.hook.secret).verify(raw, headers)).toMatchObject({ type: 'alarm.ended' });
  });
});
