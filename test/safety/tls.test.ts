import { createPublicKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { addressOf } from '../../src/access/addresses.ts';
import { listenersOf } from '../../src/platform/listeners.ts';
import { readSettings } from '../../src/platform/settings.ts';
import { newAuthority } from '../../src/platform/tls/x509.ts';
import { ADMIN_KEY, Api } from '../support/api.ts';
import { connect, serveEmbedded } from '../support/backend.ts';
import { certificate } from '../support/certificate.ts';
import { scratch } from '../support/cleanup.ts';
import { freePort, runCli, wireloom } from '../support/processes.ts';
import { backUp, newHost } from '../support/restoring.ts';

/** On loopback too, but no port that is bound to 127.0.0.1 answers there. */
const ELSEWHERE = '127.0.0.2';
const OWN = { WIRELOOM_TLS_CERT: 'cert.pem', WIRELOOM_TLS_KEY: 'key.pem' };
const OPEN = { WIRELOOM_HOST: '0.0.0.0' };

async function served(options) {
  const socket = connectTls({ host: '127.0.0.1', ...options });
  await once(socket, 'secureConnect');
  return [socket.getPeerX509Certificate(), socket.destroy()][0];
}

async function reaches(port) {
  const socket = connectTcp(port, ELSEWHERE);
  return once(socket, 'connect').then(
    () => Boolean(socket.destroy()),
    () => false,
  );
}

function edgeFile(text, url) {
  const [file, config] = [join(scratch(), 'edge.yaml'), parse(text)];
  writeFileSync(file, stringify({ ...config, broker: { ...config.broker, url }, links: [] }));
  return file;
}

test.each([
  [{}, '127.0.0.1:1883'],
  [OPEN, '127.0.0.1:1883 0.0.0.0:8883/tls'],
  [{ WIRELOOM_HOST: '192.0.2.7' }, '127.0.0.1:1883 192.0.2.7:8883/tls'],
  [{ ...OPEN, WIRELOOM_PLAIN: 'true' }, '0.0.0.0:1883 0.0.0.0:8883/tls'],
  [OWN, '127.0.0.1:1883/tls'],
  [{ ...OWN, ...OPEN }, '0.0.0.0:1883/tls 0.0.0.0:8883/tls'],
  [{ ...OWN, ...OPEN, WIRELOOM_MQTT_PORT: '8883' }, '0.0.0.0:8883/tls'],
  [{ ...OWN, ...OPEN, WIRELOOM_PLAIN: 'true' }, '0.0.0.0:1883 0.0.0.0:8883/tls'],
])('with %o, the broker listens on %s', (env, expected) => {
  const shown = listenersOf(readSettings(env), 'mqtt').map(
    ({ host, port, tls }) => `${host}:${port}${tls ? '/tls' : ''}`,
  );
  expect(shown.join(' ')).toBe(expected);
});

test.each([
  [{ WIRELOOM_HOST: '192.0.2.7' }, 'mqtt', 'mqtts://192.0.2.7:8883', true],
  [{ ...OPEN, WIRELOOM_PUBLIC_MQTT_URL: 'mqtt://iot.example:1883' }, 'mqtt', 'mqtts://iot.example:8883', true],
  [
    { ...OPEN, WIRELOOM_PUBLIC_MQTT_URL: 'mqtt://iot.example', WIRELOOM_PLAIN: 'true' },
    'mqtt',
    'mqtt://iot.example',
    false,
  ],
  [{ ...OPEN, WIRELOOM_PUBLIC_MQTT_URL: 'mqtts://iot.example:28883' }, 'http', 'https://iot.example:8443', true],
  [{ ...OPEN, WIRELOOM_PUBLIC_HTTP_URL: 'https://proxy.example' }, 'http', 'https://proxy.example', false],
  [{ ...OPEN, WIRELOOM_PUBLIC_MQTT_URL: 'wss://proxy.example' }, 'mqtt', 'wss://proxy.example', false],
  [{ ...OPEN, MQTT_URL: 'mqtts://me:secret@theirs.example:8883' }, 'mqtt', 'mqtts://theirs.example:8883', false],
  [{ ...OWN, WIRELOOM_HOST: '192.0.2.7' }, 'mqtt', 'mqtts://192.0.2.7:1883', false],
])('with %o, %s clients are told %s', (env, protocol, url, ownAuthority) => {
  expect(addressOf(readSettings(env), protocol)).toEqual({ url, ownAuthority });
});

test('beyond loopback there is TLS with no set-up, plain ports only when asked for, and a restore brings the authority', async () => {
  const [https, mqtts] = [await freePort(), await freePort()];
  const backend = await serveEmbedded({ ...OPEN, WIRELOOM_HTTPS_PORT: https, WIRELOOM_MQTTS_PORT: mqtts });
  const { api, env } = backend;
  const ports = [env.WIRELOOM_HTTP_PORT, env.WIRELOOM_MQTT_PORT, https, mqtts];
  expect(await Promise.all(ports.map(reaches))).toEqual([false, false, true, true]);

  const { stdout: text } = await runCli(['gateway', 'add', 'far'], { env: { ...env, WIRELOOM_HOST: '' } });
  const { url, ca } = parse(text).broker;
  expect([url, (await runCli(['ca'], { env })).stdout]).toEqual([expect.stringMatching(`^mqtts://.*:${mqtts}$`), ca]);
  const start = (file) => wireloom(['edge', '--config', file]);
  const overWebSocket = (await api.post('/gateways', { id: 'web', remoteConfig: true })).settings;
  const stranger = stringify({
    ...parse(text),
    broker: { ...parse(text).broker, ca: (await newAuthority()).certificate },
  });
  const agent = start(edgeFile(text, `mqtts://${ELSEWHERE}:${mqtts}`));
  start(edgeFile(overWebSocket, `wss://${ELSEWHERE}:${https}/mqtt`));
  await start(edgeFile(stranger, `mqtts://127.0.0.1:${mqtts}`)).says(/uplink: .*certificate/);
  await api.until('/gateways', ({ items }) => items.filter(({ online }) => online).length === 2);

  const forBrowsers = await served({ port: https, ca });
  expect(Date.parse(forBrowsers.validTo) - Date.parse(forBrowsers.validFrom)).toBeLessThan(398 * 86_400_000);
  expect(Date.parse((await served({ port: mqtts, ca })).validFrom)).toBe(0);

  const add = async (path, body) => {
    const headers = { authorization: `Bearer ${ADMIN_KEY}`, host: `iot.example:${https}` };
    const asking = request(`https://127.0.0.1:${https}/api/v1${path}`, {
      method: 'POST',
      headers,
      ca,
      servername: 'localhost',
    });
    return json((await once(asking.end(JSON.stringify(body)), 'response'))[0]);
  };
  const plug = await add('/devices', { id: 'plug', format: 'tasmota' });
  expect(plug.settings).toMatch(
    new RegExp(`MqttHost iot.example; MqttPort ${mqtts};.*SetOption132 1; MqttFingerprint1 ([0-9A-F]{2} ?){20};`),
  );
  expect(plug.settings).toContain('WIRELOOM_PLAIN=true');
  const renamed = await served({ port: mqtts, ca, servername: 'iot.example' });
  expect(renamed.publicKey.equals(createPublicKey(forBrowsers.toString()))).toBe(true);
  expect(
    parse((await add('/devices', { id: 'node', format: 'esphome' })).settings.replace('null', '')).mqtt
      .certificate_authority,
  ).toBe(ca);
  expect(parse((await add('/gateways', { id: 'z', format: 'zigbee2mqtt' })).settings).mqtt.ca).toContain(
    'wireloom-ca.pem',
  );
  expect((await add('/gateways', { id: 'i', format: 'influx' })).settings).toMatch(
    /urls = \["https:\/\/iot.example:.*tls_ca/s,
  );
  expect(await api.all('/plain-clients')).toEqual([]);

  const file = await backUp(backend);
  await backend.child.stop();
  expect((await runCli(['restore', file], { env: await newHost(backend, false) })).stderr).toContain(
    'for the certificate authority',
  );
  const moved = await newHost(backend);
  await runCli(['restore', file], { env: moved });
  await serveEmbedded({ ...moved, WIRELOOM_PLAIN: 'true' });
  await api.until('/gateways/far', ({ online, warnings }) => online && warnings.length === 0);
  expect([agent.running, await Promise.all(ports.map(reaches))]).toEqual([true, [true, true, true, true]]);

  const { settings } = await api.post('/devices', { id: 'esp8266', format: 'tasmota' });
  expect(settings.split('without TLS')[1]).toMatch(
    new RegExp(`^(?!.*(SetOption103 1|Finger)).*MqttPort ${env.WIRELOOM_MQTT_PORT};`, 's'),
  );
  const login = { username: 'plug', password: plug.password };
  await connect(`mqtt://${ELSEWHERE}:${env.WIRELOOM_MQTT_PORT}`, login);
  await new Api(api.url, (await api.post('/keys', { name: 'old script', role: 'read' })).key).get('/me');
  const names = async () => (await api.all('/plain-clients?limit=1')).map(({ name }) => name);
  await expect.poll(names).toEqual(['old script', 'plug']);
  expect((await api.get('/devices/plug')).warnings).toEqual([expect.stringContaining('without TLS')]);
  await connect(`mqtts://127.0.0.1:${mqtts}`, { ...login, ca });
  await expect.poll(names).toEqual(['old script']);
});

test("a certificate of the user's own is taken up when it is renewed, and SIGHUP stops nothing", async () => {
  const [files, next] = [await certificate(), await certificate()];
  const { child, env } = await serveEmbedded({ WIRELOOM_TLS_CERT: files.cert, WIRELOOM_TLS_KEY: files.key });
  const [first, second] = [files, next].map(({ cert }) => readFileSync(cert, 'utf8'));
  const serving = (ca) =>
    Promise.all([env.WIRELOOM_HTTP_PORT, env.WIRELOOM_MQTT_PORT].map((port) => served({ port, ca })));
  writeFileSync(files.cert, second);
  child.process.kill('SIGHUP');
  await child.says(/the certificate stays as it is/);
  expect(await serving(first)).toHaveLength(2);
  writeFileSync(files.key, readFileSync(next.key));
  await child.says(/serving a new certificate/);
  expect((await serving(second)).map(({ serialNumber }) => serialNumber)).toEqual(
    [0, 1].map(() => new X509Certificate(second).serialNumber),
  );
  expect(await child.stop()).toBe(0);
});

test('an authority in edge.yaml may have lost its line breaks, but no line', async () => {
  const { certificate: pem } = await newAuthority();
  const load = (ca) => {
    const file = join(scratch(), 'edge.yaml');
    writeFileSync(file, stringify({ gateway: 'g', broker: { url: 'mqtts://127.0.0.1', ca }, links: [] }));
    return loadEdgeConfig(file, {});
  };
  expect((await load(pem.replaceAll('\n', ' '))).broker.ca).toBe(pem);
  for (const line of [0, 5, -2])
    await expect(load(pem.split('\n').toSpliced(line, 1).join('\n'))).rejects.toThrow(
      /line \d+: broker.ca: is no whole certificate/,
    );
});
