import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { parse } from 'yaml';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { Cluster } from '../../src/platform/postgres/cluster.ts';
import { defer, scratch } from './cleanup.ts';
import { Child, freePort } from './processes.ts';
import { emptyCluster, query } from './shared-postgres.ts';
import { until } from './wait.ts';

export { query };

const PASSWORD = 'password-of-the-tests';

async function listening(port: number) {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect').finally(() => socket.destroy());
  return true;
}

/** A Postgres that the backend does not own, with fsync on. */
export async function startPostgres() {
  const cluster = new Cluster(await emptyCluster());
  const port = await freePort();
  const url = cluster.url(port);
  let server;
  const alive = () => server && server.exitCode === null && server.signalCode === null;
  const stop = (signal) => alive() && server.kill(signal) && once(server, 'exit');
  const start = () =>
    until(() => {
      // It refuses to start until the children of a killed one have gone.
      if (!alive()) server = cluster.spawn(port);
      return query(url, 'SELECT 1');
    }, 80_000);
  defer(() => stop('SIGQUIT'));
  await start();
  return { url, port, start, kill: () => stop('SIGKILL'), stop: () => stop('SIGINT') };
}

/** With the arguments that docker-compose.yml gives it. */
export async function startRedis(password = PASSWORD, more: string[] = []) {
  const { command } = parse(readFileSync(join(PACKAGE_ROOT, 'docker-compose.yml'), 'utf8')).services.redis;
  const [port, folder] = [await freePort(), scratch()];
  const shipped = command.map((word) => word.replace(/\$\{REDIS_PASSWORD.*\}/, password));
  const child = new Child([...shipped, '--port', `${port}`, '--bind', '127.0.0.1', '--dir', folder, ...more]);
  const ready = () => child.says(/Ready to accept/);
  await ready();
  return {
    url: `redis://:${password}@127.0.0.1:${port}`,
    port,
    folder,
    child,
    kill: () => child.kill(),
    stop: () => child.stop(),
    start: () => child.start() ?? ready(),
  };
}

/** With the shipped start script and configuration. */
export async function startMosquitto(env = {}) {
  const [port, backendPort, relayPort] = [await freePort(), await freePort(), await freePort()];
  const settings = {
    MQTT_PASSWORD: PASSWORD,
    MQTT_DATA: scratch(),
    MQTT_HOST: '127.0.0.1',
    MQTT_PORT: port,
    MQTT_BACKEND_PORT: backendPort,
    ...env,
    MQTT_RELAY_PORT: relayPort,
  };
  const child = new Child(['sh', join(PACKAGE_ROOT, 'deploy/mosquitto/start.sh')], { env: settings });
  const ready = () => child.ready(() => listening(port));
  await (settings.MQTT_TLS_CERT && !existsSync(settings.MQTT_TLS_CERT) ? child.says(/waiting for/) : ready());
  return {
    url: `mqtt://wireloom:${settings.MQTT_PASSWORD}@127.0.0.1:${backendPort}`,
    publicUrl: `${settings.MQTT_TLS_CERT && !settings.MQTT_TLS_PORT ? 'mqtts' : 'mqtt'}://127.0.0.1:${port}`,
    port,
    backendPort,
    relayPort,
    child,
    kill: () => child.kill(),
    stop: () => child.stop(),
    start: () => child.start() ?? ready(),
  };
}

/** A broker without logins, as on a gateway's own network, or as somebody else runs it. */
export async function startOpenMosquitto() {
  const port = await freePort();
  await new Child(['mosquitto', '-p', `${port}`]).ready(() => listening(port));
  return `mqtt://127.0.0.1:${port}`;
}

export async function startServices(given?) {
  const [postgres, redis, mosquitto] = [given ?? (await startPostgres()), await startRedis(), await startMosquitto()];
  const env = {
    DATABASE_URL: postgres.url,
    REDIS_URL: redis.url,
    MQTT_URL: mosquitto.url,
    WIRELOOM_PUBLIC_MQTT_URL: mosquitto.publicUrl,
    WIRELOOM_WEBSOCKET_RELAY: `mqtt://127.0.0.1:${mosquitto.relayPort}`,
  };
  return { postgres, redis, mosquitto, env };
}

/** Two ptys that are wired to each other. `host` is for the agent. */
export async function ptyPair(folder = scratch()) {
  const [host, device] = [join(folder, 'host'), join(folder, 'device')];
  const child = new Child(['socat', ...[host, device].map((path) => `pty,raw,echo=0,link=${path}`)]);
  await child.ready(() => existsSync(host) && existsSync(device));
  return { host, device, unplug: () => child.stop() };
}
