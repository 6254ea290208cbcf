import { beforeAll, describe, expect, test } from 'vitest';
import { expectTimeAfterPowerCut } from '../alarms/power-cut.ts';
import { addDevice, addRule, iso } from '../support/alarms.ts';
import { directDevice, serve, uniqueName } from '../support/backend.ts';
import { certificate } from '../support/certificate.ts';
import { startMailServer } from '../support/mail-server.ts';
import { run } from '../support/processes.ts';
import { startServices } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

const LOGIN = `${encodeURIComponent('me@example.com')}:${encodeURIComponent('p:ss/%')}@`;

let trusted;
let backend;
beforeAll(async () => {
  trusted = await certificate();
  backend = await serve({ NODE_EXTRA_CA_CERTS: trusted.cert });
});

async function mailTarget(mode, { login = '', to = ['a@example.com'], pem = trusted } = {}) {
  const { url, mails } = await startMailServer(mode, pem);
  const target = { id: uniqueName('mail'), type: 'email', url: url(login), from: 'alarms@example.com', to };
  await backend.api.post('/targets', target);
  return { id: target.id, mails, test: () => backend.api.post(`/targets/${target.id}/test`) };
}

describe.concurrent('alarms', () => {
  test.each([
    ['plain', '', { encrypted: false, authenticated: false }],
    ['starttls', LOGIN, { encrypted: true, authenticated: true }],
    ['tls', LOGIN, { encrypted: true, authenticated: true }],
  ])('aiosmtpd takes a mail (%s)', async (mode, login, session) => {
    const target = await mailTarget(mode, { login });
    expect(await target.test()).toMatchObject({ delivered: true, error: null });
    expect(await target.mails(1)).toMatchObject([{ ...session, headers: { subject: `Test: ${target.id}` } }]);
  });

  test('a wrong password, a foreign certificate and an unknown recipient are named', async () => {
    const targets = await Promise.all([
      mailTarget('starttls', { login: 'me:wrong@' }),
      mailTarget('tls', { pem: await certificate() }),
      mailTarget('plain', { to: ['nobody@example.com'] }),
      mailTarget('plain', { to: ['nobody@example.com', 'a@example.com'] }),
    ]);
    expect(await Promise.all(targets.map(({ test }) => test()))).toMatchObject([
      { delivered: false, error: expect.stringContaining('535') },
      { delivered: false, error: expect.stringMatching(/self-signed certificate.*NODE_EXTRA_CA_CERTS/) },
      { delivered: false, error: expect.stringContaining('no such mailbox') },
      { delivered: true, error: 'the server refused nobody@example.com: 550 no such mailbox' },
    ]);
  });

  test('a greylisted mail comes again with its id, and names and values stay text in it', async () => {
    const [device, target] = [await addDevice(backend), await mailTarget('plain', { to: ['grey@example.com'] })];
    const [label, text] = ['Kühlraum =?utf-8?q?x?= <b>', 'x\r\n.\r\nBcc: eve@example.com'];
    await backend.api.ok('PATCH', `/devices/${device.id}`, { label });
    const { settled } = await addRule(backend, { device: device.id, metric: 't', equals: text, notify: [target.id] });
    await device.post([Date.now(), text]);
    const [{ notifications }] = await settled();
    expect(notifications).toMatchObject([{ status: 'delivered', attempts: 2 }]);
    for (const mail of await target.mails(2)) {
      expect(mail).toMatchObject({
        to: ['grey@example.com'],
        headers: { 'message-id': `<${notifications[0].id}@example.com>` },
      });
      expect(mail.headers['content-type']).toMatch(/^text\/plain/);
      expect(mail.text).toContain(`${label} (${device.id}): t equal to ${JSON.stringify(text)}`);
    }
  });

  test('a recipient who is put off gets the mails in their order', async () => {
    const [device, target] = [
      await addDevice(backend),
      await mailTarget('plain', { to: ['a@example.com', 'late@example.com'] }),
    ];
    await addRule(backend, { device: device.id, metric: 't', above: 8, notify: [target.id] });
    await device.post([Date.now(), 9]);
    await target.mails(1);
    await device.post([Date.now(), 1]);
    const subjectsOf = async (mailbox) =>
      (await target.mails(4)).filter(({ to }) => to.includes(mailbox)).map(({ subject }) => subject);
    expect(await subjectsOf('late@example.com')).toEqual(await subjectsOf('a@example.com'));
  });

  test.for([
    ['a recipient who is put off gets it later, and the others once', ['a@example.com', 'full@example.com'], 2],
    ['a server that takes its time gets it once', ['slow@example.com'], 1],
  ])('%s', async ([, to, attempts], { expect }) => {
    const [device, target] = [await addDevice(backend), await mailTarget('plain', { to })];
    const { alarms } = await addRule(backend, { device: device.id, metric: 't', above: 8, notify: [target.id] });
    await device.post([Date.now(), 9]);
    await expect.poll(alarms).toMatchObject([{ notifications: [{ status: 'delivered', attempts, error: null }] }]);
    const helo = expect.stringMatching(/^[^[]+\./);
    expect(await target.mails(attempts)).toMatchObject(to.map((mailbox) => ({ to: [mailbox], helo })));
  });

  test('with two workers, a notification outlives an emptied Redis, and lag makes nobody silent', async () => {
    const { redis, env } = await startServices();
    const [front, ...workers] = await Promise.all(
      [['api', 'ingest'], ['worker'], ['worker']].map((roles) => serve(env, ['--role', ...roles])),
    );
    const device = await directDevice(front);
    const warm = await addRule(front, { device: device.id, metric: 't', above: 8, for: '2s' });
    const silence = await addRule(front, { device: device.id, silent: true, for: '3s' });
    const say = (t, time = Date.now()) => device.publish('telemetry', { time, values: { t } });
    await say(9).then(() => front.api.until(`/devices/${device.id}`, ({ latest }) => latest.t));

    await Promise.all(workers.map(({ child }) => child.kill()));
    const end = Date.now() + 3500;
    await say(1, Date.parse((await front.api.get(`/devices/${device.id}`)).latest.t.time) + 1);
    await until(() => say(1).then(() => Date.now() > end));
    const restarted = Promise.all(workers.map(({ restart }) => restart()));
    let talking = true;
    const talk = until(() => say(1).then(() => !talking), 80_000);
    await restarted;

    warm.hook.answer = (response) => response.writeHead(503).end();
    const start = Date.now() - 600_000;
    await front.api.post(
      `/devices/${device.id}/readings`,
      range(20).map((n) => ({ time: start + 3000 * n, values: { t: n % 2 ? 1 : 9 } })),
    );
    await warm.hook.told(1);
    await run(['redis-cli', '-u', redis.url.replace('//', '//default'), 'flushall']);
    warm.hook.answer = (response) => response.end();
    const alarms = await warm.settled();
    const silences = await silence.alarms();
    talking = false;
    await talk;
    expect([alarms.map(({ startedAt }) => startedAt), silences]).toEqual([
      range(10).map((n) => iso(start + 6000 * n)),
      [],
    ]);
    const ids = warm.hook.requests.map(({ headers }) => headers['webhook-id']);
    expect([...new Set(ids)]).toEqual(alarms.map(({ notifications }) => notifications[0].id));
  });

  test('a worker that starts anew knows which gateways have just come back', async () => {
    const { env } = await startServices();
    const [front, worker] = await Promise.all(
      [['api', 'ingest'], ['worker']].map((roles) => serve(env, ['--role', ...roles])),
    );
    await expectTimeAfterPowerCut(front, () => worker.child.stop().then(worker.restart));
  });
});
