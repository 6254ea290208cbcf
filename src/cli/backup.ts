import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { codeOf, messageOf, UserError } from '../base/errors.ts';
import { rows, type Sql } from '../platform/database.ts';
import { backUp, writeBackupFile } from '../transfer/backup.ts';
import { type Restored, restore } from '../transfer/restore.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

export async function writeBackup(path: string): Promise<void> {
  requireDatabase();
  if (!existsSync(dirname(path))) throw new UserError(`cannot write ${path}: there is no such folder`);
  // A reader that leaves early has no backup.
  process.stdout.prependListener('error', () => process.exit(1));
  await withDatabase(async ({ db, vault }) => {
    if (path === '-') return pipeline(backUp(db), createGzip({ level: 1 }), process.stdout, { end: false });
    await writeBackupFile(db, path);
    const place = await vault.place(db).catch(() => undefined);
    const advice = place ? `Keep a copy of ${place}, apart from the backup` : 'This command was not given it';
    await print(`Wrote ${path}\nA restore also needs the secret key. ${advice}.\n`);
  }, 'as it is');
}

/** Whoever restores has to know what works again, and what does not. */
async function reportOf(sql: Sql, path: string, { time, dropped, readers }: Restored): Promise<string> {
  const names = async (query: string): Promise<string[]> =>
    (await rows<{ name: string }>(sql, `${query} ORDER BY 1`)).map(({ name }) => name);
  const lists = {
    'These keys work again. Revoke any that was revoked since': await names(
      `SELECT format('%s (%s, %s)', name, role, id) AS name FROM api_key WHERE revoked_at IS NULL AND coalesce(expires_at > now(), true)`,
    ),
    'These users can sign in again, with the passwords that they had then. Delete or reset any that was deleted or reset since':
      await names(`SELECT format('%s (%s)', email, role) AS name FROM console_user`),
    'These logins work again, with the passwords that they had then. Revoke or renew any that was revoked or renewed since':
      await names(`SELECT kind || ' ' || name AS name FROM login WHERE hash IS NOT NULL`),
    'These SQL readers work again': (
      await names(`SELECT name FROM sql_reader WHERE customer_id IS DISTINCT FROM ''`)
    ).filter((name) => !readers.includes(name)),
    "These SQL readers are missing, since the database's user may not make roles": readers,
    'A new Mosquitto cannot be given these logins, whose passwords are known only by their hashes. There, renew them':
      await names('SELECT name FROM login WHERE hash IS NOT NULL AND encrypted IS NULL'),
    'These were left out for lack of the secret key; docs/guides/backup.md says what to do': dropped,
  };
  const lines = [
    `Restored ${path}${time ? `, from ${time.toISOString()}` : ''}`,
    'Gateways send again what they have kept of the time since. The rest of that time becomes a gap, and whatever was changed in it is undone.',
    'Add gateways and devices that were added since again, under their names. A Mosquitto that has run on keeps its later logins and passwords.',
    ...Object.entries(lists).flatMap(([title, list]) =>
      list.length > 0 ? [`${title}:`, ...list.map((name) => `  ${name}`)] : [],
    ),
  ];
  return `${lines.join('\n')}\n`;
}

export async function restoreBackup(path: string, { withoutSecrets = false }): Promise<void> {
  const input = openInput(path);
  const work = withDatabase(async (parts) => {
    const restored = await pipeline(input, createGunzip().setEncoding('utf8'), (text) =>
      restore(parts, text as AsyncIterable<string>, withoutSecrets),
    );
    await print(await reportOf(parts.db, path, restored));
  }, 'as it is');
  await work.catch((error) => {
    throw codeOf(error).startsWith('Z_')
      ? new UserError(`${path} is damaged, or no backup (${messageOf(error)}); nothing was restored`)
      : error;
  });
}
