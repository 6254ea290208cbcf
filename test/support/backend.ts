import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import mqtt from 'mqtt';
import { startAgent } from '../../edge/agent.ts';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { serveOnTcp } from '../../edge/simulated/serve.ts';
import { Database } from '../../src/platform/database.ts';
import { createLog } from '../../src/platform/log.ts';
import { Cluster } from '../../src/platform/postgres/cluster.ts';
import { ADMIN_KEY, Api } from './api.ts';
import { defer, scratch } from './cleanup.ts';
import { Child, CLI, freePort, wireloom } from './processes.ts';
import { emptyCluster, newDatabase } from './shared-postgres.ts';

let named = 0;
export const uniqueName = (prefix: string) => `${prefix}-${++named}`;

/** A real `wireloom serve`, with a database on the run's Postgres unless `env` says where its data is. */
export async function serve(env = {}, args: string[] = [], cli = CLI) {
  const shares = process.env.SHARED_POSTGRES && !env.DATABASE_URL && !env.WIRELOOM_DATA_DIR && cli === CLI;
  const database = shares && { DATABASE_URL: await newDatabase() };
  return serveEmbedded({ ...database, ...env }, args, cli);
}

export const SHORT_WAITS = process.env.VITEST && 'jobLock=4s,delivery=5s';

/** The same with a data folder and a Postgres of its own, unless `env` names one. */
export async function serveEmbedded(env = {}, args: string[] = [], cli = CLI) {
  const [httpPort, mqttPort] = [await freePort(), await freePort()];
  const environment = {
    WIRELOOM_DATA_DIR: env.WIRELOOM_DATA_DIR ?? (env.DATABASE_URL || cli !== CLI ? scratch() : await emptyCluster()),
    WIRELOOM_HTTP_PORT: httpPort,
    WIRELOOM_MQTT_PORT: mqttPort,
    WIRELOOM_ADMIN_KEY: ADMIN_KEY,
    WIRELOOM_RATE_LIMIT: 1e9,
    WIRELOOM_KEEP_BACKUPS: 0,
    WIRELOOM_TEST_WAITS: SHORT_WAITS,
    ...env,
  };
  const cluster = () => new Cluster(environment.WIRELOOM_DATA_DIR);
  // A killed backend leaves its Postgres behind.
  defer(() => cluster().server() && process.kill(cluster().server().pid, 'SIGQUIT'));
  const child = new Child([process.execPath, cli, 'serve', ...args], { env: environment });
  const [, brokerUrl] = await child.says(/MQTT +(\S+)/);
  const databaseUrl = () => environment.DATABASE_URL ?? cluster().url(cluster().server().port);
  return {
    child,
    env: environment,
    api: new Api(`http://127.0.0.1:${environment.WIRELOOM_HTTP_PORT}`, ADMIN_KEY, cli === CLI ? undefined : false),
    brokerUrl,
    databaseUrl,
    cluster,
    database: () => openDatabase(databaseUrl()),
    async restart() {
      child.start();
      await child.says(/is running/);
    },
  };
}

export function openDatabase(url: string) {
  const db = new Database({ url });
  defer(() => db.close());
  return db;
}

/** Puts a simulated device on a port, and gives the link's key for it. */
export async function onTcp(device, options = {}) {
  const offered = await serveOnTcp(device, options);
  defer(() => {
    device.stop();
    return offered.close();
  });
  return { host: '127.0.0.1', port: offered.port };
}

/** `links` are objects, or the YAML of the list. */
export const linksYaml = (links) => `links: ${typeof links === 'string' ? `\n${links}` : JSON.stringify(links)}\n`;

/** Adds a gateway, and writes its edge.yaml. */
export async function addGateway(
  { api, brokerUrl },
  links,
  { spool = {}, uplink, broker = {}, folder = scratch(), remoteConfig = false } = {},
) {
  const { id, password } = await api.post('/gateways', { id: uniqueName('gw') });
  const file = join(folder, 'edge.yaml');
  const head = `gateway: ${id}\nbroker: ${JSON.stringify({ url: brokerUrl, password, ...broker })}\nspool: ${JSON.stringify(spool)}\n`;
  const more = uplink ? `uplink: ${JSON.stringify(uplink)}\n` : '';
  const write = (list, allowed = remoteConfig) =>
    writeFileSync(file, `${head}${more}${allowed ? 'remoteConfig: true\n' : ''}${linksYaml(list)}`);
  write(links);
  return {
    id,
    password,
    file,
    folder,
    spoolDir: join(folder, 'spool'),
    /** Gives the file other links. */
    write,
    /** As a process of its own. */
    spawn: (env = {}) => wireloom(['edge', '--config', file], { env }),
    /** In this process, which starts faster. */
    async start() {
      const agent = startAgent(await loadEdgeConfig(file, {}), 'test', createLog('silent'));
      let stopped;
      const stop = () => {
        stopped ??= agent.stop();
        return stopped;
      };
      defer(stop);
      return { stop, reload: () => agent.reload((running) => loadEdgeConfig(file, {}, running)) };
    },
  };
}

/** One link with a running agent. Gives the id of its first device once the backend knows them all. */
export async function runLink(backend, link) {
  const gateway = await addGateway(backend, [link]);
  const agent = await gateway.start();
  const ids = link.devices.map(({ name }) => `${gateway.id}.${name}`);
  for (const id of ids) await backend.api.until(`/devices/${id}`, ({ driver }) => driver);
  return { gateway, agent, id: ids[0], ids };
}

export async function connect(url: string, options) {
  const client = await mqtt.connectAsync(url, { reconnectPeriod: 0, ...options }, false);
  client.on('error', () => {});
  defer(() => client.endAsync(true));
  return client;
}

/** A device that speaks MQTT itself. */
export async function directDevice({ api, brokerUrl }, options = {}, name = uniqueName('dev')) {
  const { id, username, password } = await api.post('/devices', { id: name });
  const client = await connect(brokerUrl, { username, password, ...options });
  const topic = (channel) => `wireloom/v1/devices/${id}/${channel}`;
  const publish = (channel, body, more = {}) =>
    client.publishAsync(topic(channel), typeof body === 'string' ? body : JSON.stringify(body), { qos: 1, ...more });
  return { id, password, client, topic, publish };
}
