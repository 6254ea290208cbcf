import { cpSync, existsSync } from 'node:fs';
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

export const INSTALL_ENVIRONMENT = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_local_prefix: undefined,
  NODE_ENV: undefined,
};
