import { setFlagsFromString } from 'node:v8';
import { startBackend } from '../backend/backend.ts';
import { BACKEND_ROLES } from '../backend/roles.ts';
import { createLog } from '../platform/log.ts';
import { readSettings } from '../platform/settings.ts';
import { print, stopSignal } from './program.ts';

export const CHECK_THREAD = new URL('./check-thread.js', import.meta.url);

export async function serve({ role }: { role?: string[] }): Promise<void> {
  // Several threads collect young garbage hardly sooner than one, and take a sixth more of the processor under load.
  setFlagsFromString('--no-parallel-scavenge');
  const roles = role?.flatMap((names) => names.split(',')) ?? [...BACKEND_ROLES];
  const stopping = stopSignal(['SIGINT', 'SIGTERM']);
  const settings = readSettings(process.env);
  const starting = startBackend(settings, roles, CHECK_THREAD, createLog(settings.logLevel));
  process.on('SIGHUP', () => starting.then(({ reload }) => reload()).catch(() => {}));
  const backend = await starting;
  try {
    const key = roles.includes('api') && (await backend.keys.createFirst());
    const lines = [
      `Wireloom is running (${roles.join(', ')})`,
      backend.httpUrl && `  HTTP  ${backend.httpUrl}`,
      `  MQTT  ${backend.brokerUrl}`,
      ...backend.notes.map((note) => `  ${note}`),
      key && `  Admin key, shown this once: ${key}`,
      key && backend.httpUrl && `  Console  ${backend.httpUrl}/#key=${key}`,
    ];
    await print(`${lines.filter(Boolean).join('\n')}\n`);
    await stopping;
  } finally {
    await backend.stop();
  }
}
