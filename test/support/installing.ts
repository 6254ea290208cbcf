import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { scratch } from './cleanup.ts';
import { run } from './processes.ts';

/** A copy of the project's own files, as a clone has them. */
export async function copyOfProject() {
  const folder = scratch();
  const files = (await run(['git', 'ls-files', '-co', '--exclude-standard'], { cwd: PACKAGE_ROOT })).trim().split('\n');
  for (const file of files)
    if (existsSync(join(PACKAGE_ROOT, file))) cpSync(join(PACKAGE_ROOT, file), join(folder, file));
  return folder;
}

/** The environment for an install. It offers this checkout's SQLite binding as the prebuilt one, which saves minutes. */
export async function installEnvironment() {
  const [folder, sqlite] = [scratch(), join(PACKAGE_ROOT, 'node_modules/better-sqlite3')];
  const { version } = JSON.parse(readFileSync(join(sqlite, 'package.json'), 'utf8'));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  await run(['tar', '-czf', join(folder, name), '-C', sqlite, 'build/Release/better_sqlite3.node']);
  return {
    npm_config_better_sqlite3_local_prebuilds: folder,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_local_prefix: undefined,
    NODE_ENV: undefined,
  };
}
