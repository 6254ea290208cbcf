import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withoutLogin } from '../../access/addresses.ts';
import { commandLine } from '../../access/audit/audit.ts';
import { type Backend, startBackend } from '../../backend/backend.ts';
import { BACKEND_ROLES } from '../../backend/roles.ts';
import { UserError } from '../../base/errors.ts';
import { getDevice } from '../../devices/devices.ts';
import { createLog } from '../../platform/log.ts';
import { readSettings } from '../../platform/settings.ts';
import { print, stopSignal } from '../program.ts';
import { CHECK_THREAD } from '../serve.ts';
import { withDatabase } from '../with-database.ts';
import { startDemoGateway } from './gateway.ts';

const SHOWN_DEVICE = 'demo.soil-1';
/** A board that has reported before may have been switched off; a new one is only slow. */
const FIRST_READING_MS = { known: 10_000, fresh: 60_000 };

/** Unlike any other key, the demo's is kept in a file, so that each start can print it. */
async function demoKey({ keys }: Backend, folder: string): Promise<string> {
  const file = join(folder, 'demo-key');
  const kept = existsSync(file) ? readFileSync(file, 'utf8').trim() : '';
  if (kept && (await keys.find(kept))) return kept;
  const { key } = await keys.create(commandLine('demo'), { name: 'demo', role: 'admin' });
  writeFileSync(file, `${key}\n`, { mode: 0o600 });
  return key;
}

async function firstReading({ db }: Backend, since: number): Promise<string> {
  let patience = FIRST_READING_MS.fresh;
  while (Date.now() < since + patience) {
    const latest = (await getDevice(db, SHOWN_DEVICE).catch(() => undefined))?.latest.moisture;
    if (latest && Date.parse(latest.time) >= since)
      return `Just stored: ${SHOWN_DEVICE} moisture ${latest.value} % at ${latest.time}`;
    if (latest) patience = FIRST_READING_MS.known;
    await sleep(50);
  }
  return `No reading has come from ${SHOWN_DEVICE} yet; was its sendval switched off?`;
}

function joinBackend(): Promise<void> {
  if (!process.env.DATABASE_URL || !process.env.MQTT_URL)
    throw new UserError('--agent-only needs DATABASE_URL and MQTT_URL');
  const stopping = stopSignal();
  return withDatabase(async ({ db, logins, settings }) => {
    const brokerUrl = withoutLogin(settings.mqttUrl as string);
    const agent = await startDemoGateway({ db, logins, brokerUrl }, settings.dataDir, createLog(settings.logLevel));
    await print('The gateway "demo" is running, with simulated devices\n');
    return agent;
  }).then((agent) => stopping.then(() => agent.stop()));
}

export async function demo({ agentOnly }: { agentOnly?: boolean }): Promise<void> {
  if (agentOnly) return joinBackend();
  const given = readSettings({ ...process.env, WIRELOOM_DATA_DIR: process.env.WIRELOOM_DATA_DIR || 'wireloom-demo' });
  const settings = { ...given, ownCertificate: undefined, publicUrls: { ...given.publicUrls, mqtt: undefined } };
  const log = createLog(settings.logLevel, 'warn');
  const stopping = stopSignal();
  const backend = await startBackend(settings, BACKEND_ROLES, CHECK_THREAD, log);
  try {
    const startedAt = Date.now();
    const agent = await startDemoGateway(backend, settings.dataDir, log);
    const key = settings.adminKey ?? (await demoKey(backend, settings.dataDir));
    await print(`Wireloom is running, with a gateway and simulated devices. Ctrl-C stops it.
${await firstReading(backend, startedAt)}

  Console  ${backend.httpUrl}/#key=${encodeURIComponent(key)}
  API      ${backend.httpUrl}/docs
  MQTT     ${backend.brokerUrl}
  Data     ${settings.dataDir}
${backend.notes.map((note) => `  ${note}\n`).join('')}
curl -H "Authorization: Bearer ${key}" "${backend.httpUrl}/api/v1/devices/${SHOWN_DEVICE}/readings?order=desc&limit=5"
`);
    await stopping;
    await agent.stop();
  } finally {
    await backend.stop();
  }
}
