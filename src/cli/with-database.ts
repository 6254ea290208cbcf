import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Logins } from '../access/logins/logins.ts';
import { UserError } from '../base/errors.ts';
import { DynamicSecurity } from '../platform/broker/dynamic-security.ts';
import type { Sql } from '../platform/database.ts';
import { createLog } from '../platform/log.ts';
import { type OpenDatabase, openDatabase, type Schema } from '../platform/open-database.ts';
import { readSettings, type Settings } from '../platform/settings.ts';
import { lastHost } from '../platform/tls/authority.ts';
import { Vault } from '../platform/vault.ts';
import { stopSignal } from './program.ts';

export interface Borrowed extends Omit<OpenDatabase, 'close'> {
  settings: Settings;
  vault: Vault;
  logins: Logins;
}

const isNew = ({ databaseUrl, dataDir }: Settings): boolean => !databaseUrl && !existsSync(join(dataDir, 'postgres'));

/** For commands that make no sense on a new database, and were likely run in the wrong folder. */
export function requireDatabase(): void {
  const settings = readSettings(process.env);
  if (isNew(settings))
    throw new UserError(`there is no database in ${settings.dataDir}; set WIRELOOM_DATA_DIR or DATABASE_URL`);
}

/** For commands that work on the backend's database, whether or not the backend is running. */
export async function withDatabase<Result>(
  work: (borrowed: Borrowed) => Promise<Result>,
  schema?: Schema,
): Promise<Result> {
  const settings = readSettings(process.env);
  const interrupted = stopSignal().then(() => Promise.reject(new Error('interrupted')));
  interrupted.catch(() => {});
  if (isNew(settings)) {
    process.stderr.write(
      `Starting a new database in ${settings.dataDir}; WIRELOOM_DATA_DIR or DATABASE_URL names another.\n`,
    );
  }
  const { db, applied, close } = await openDatabase(settings, 'borrow', createLog(settings.logLevel, 'warn'), schema);
  const security = new DynamicSecurity(settings.mqttUrl, settings.mqttLogins);
  const vault = new Vault(settings);
  try {
    return await Promise.race([
      work({ db, applied, settings, vault, logins: new Logins(db, vault, security) }),
      interrupted,
    ]);
  } finally {
    await security.close();
    await close();
  }
}

/** For printed addresses. A command that is not given a `WIRELOOM_HOST` goes by that of the latest start. */
export async function asServed(sql: Sql, settings: Settings): Promise<Settings> {
  return { ...settings, host: (!process.env.WIRELOOM_HOST && (await lastHost(sql))) || settings.host };
}
