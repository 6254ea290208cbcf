import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf, UserError } from '../base/errors.ts';
import { Database, isOutage } from './database.ts';
import { migrate } from './migrate.ts';
import { borrowEmbeddedPostgres, startEmbeddedPostgres } from './postgres/embedded.ts';
import { adviceFor, examine } from './postgres/outside.ts';
import type { Settings } from './settings.ts';
import { within } from './timing.ts';

export interface OpenDatabase {
  db: Database;
  /** The migrations that this call applied. */
  applied: string[];
  close(): Promise<void>;
}

export type Schema = 'up to date' | 'as it is';

/** Long enough for a database that is started together with the backend. */
const PATIENCE_MS = 10_000;

/** Reaches the database, embedded or not, and brings its schema up to date. */
export async function openDatabase(
  settings: Settings,
  use: 'own' | 'borrow',
  log: Logger,
  schema: Schema = 'up to date',
): Promise<OpenDatabase> {
  const embed = use === 'own' ? startEmbeddedPostgres : borrowEmbeddedPostgres;
  const server = settings.databaseUrl ? { url: settings.databaseUrl, stop() {} } : await embed(settings, log);
  let db: Database | undefined;
  const close = async (): Promise<void> => {
    await Promise.race([db?.close(), sleep(2000, undefined, { ref: false })]);
    await server.stop();
  };
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      db ??= new Database(
        settings.databaseUrl
          ? await within(
              3 * PATIENCE_MS,
              'it',
              examine(server.url, (message) => log.warn(message)),
            )
          : { url: server.url },
      );
      return {
        db,
        applied: await (schema === 'up to date' ? migrate(db) : db.query('SELECT 1').then(() => [])),
        close,
      };
    } catch (error) {
      const advice = adviceFor(error);
      if (isOutage(error) && !advice && performance.now() < deadline) await sleep(250);
      else {
        await close();
        if (error instanceof UserError) throw error;
        throw new UserError(
          `cannot use the database (${messageOf(error)})${settings.databaseUrl ? `; ${advice ?? 'check DATABASE_URL'}` : ''}`,
        );
      }
    }
  }
}
