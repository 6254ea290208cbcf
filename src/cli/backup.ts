import { createWriteStream, existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { codeOf, Mistake, messageOf } from '../contract/mistake.ts';

import { backUp, restore } from '../transfer/backup.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

/** Under another name until it is whole, so that a failed backup never replaces a good one. */
export async function writeBackup(path: string): Promise<void> {
  requireDatabase();
  if (!existsSync(dirname(path))) throw new Mistake(`cannot write ${path}: there is no such folder`);
  // A reader that leaves early has no backup.
  process.stdout.prependListener('error', () => process.exit(1));
  if (path === '-')
    return withDatabase(
      ({ db }) => pipeline(backUp(db), createGzip({ level: 1 }), process.stdout, { end: false }),
      'as it is',
    );
  const draft = `${path}.partial`;
  try {
    await withDatabase(
      ({ db }) =>
        pipeline(backUp(db), createGzip({ level: 1 }), createWriteStream(draft, { mode: 0o600, flush: true })),
      'as it is',
    );
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  await print(`Wrote ${path}\n`);
}

export async function restoreBackup(path: string): Promise<void> {
  const input = openInput(path);
  const work = withDatabase(
    ({ db }) =>
      pipeline(input, createGunzip().setEncoding('utf8'), (text) => restore(db, text as AsyncIterable<string>)),
    'as it is',
  );
  await work.catch((error) => {
    throw codeOf(error).startsWith('Z_')
      ? new Mistake(`${path} is damaged, or no backup (${messageOf(error)}); nothing was restored`)
      : error;
  });
  await print(`Restored ${path}\n`);
}
