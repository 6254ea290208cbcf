import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from './cleanup.ts';
import { CLI, run } from './processes.ts';
import { emptyCluster } from './shared-postgres.ts';

export async function backUp({ env }) {
  const file = join(scratch(), 'backup.gz');
  await run([process.execPath, CLI, 'backup', file], { env });
  return file;
}

/** The environment of a new data folder, with the secret key of the old one if that is given. */
export async function newHost({ env }, withKey = true) {
  const folder = await emptyCluster();
  if (withKey) copyFileSync(join(env.WIRELOOM_DATA_DIR, 'secret.key'), join(folder, 'secret.key'));
  return { ...env, WIRELOOM_DATA_DIR: folder };
}
