import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { INSTALL_ENVIRONMENT } from '../support/installing.ts';
import { run } from '../support/processes.ts';

/** Installs and builds a commit of this repository, once for each machine. */
export async function buildRelease(commit: string) {
  const root = join(tmpdir(), `wireloom-release-${commit}`);
  const built = join(root, 'built');
  if (!existsSync(built)) {
    mkdirSync(root, { recursive: true });
    await run(['git', 'archive', '--output', join(root, 'source.tar'), commit], { cwd: PACKAGE_ROOT });
    await run(['tar', '-xf', 'source.tar'], { cwd: root });
    await run(['npm', 'ci'], { cwd: root, env: INSTALL_ENVIRONMENT });
    writeFileSync(built, '');
  }
  return { root, cli: join(root, 'dist/src/cli/main.js') };
}
