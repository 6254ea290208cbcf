import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { programsFor } from '../../src/platform/postgres/programs.ts';
import { scratch } from '../support/cleanup.ts';

afterEach(() => vi.unstubAllEnvs());

/** A folder whose programs only tell their version. */
function installed(version: string) {
  const folder = scratch();
  for (const name of ['initdb', 'postgres']) {
    writeFileSync(join(folder, name), `#!/bin/sh\necho '${name} (PostgreSQL) ${version}'`);
    chmodSync(join(folder, name), 0o755);
  }
  return folder;
}

test('the embedded database takes the first Postgres 18 on the PATH, and no other major version', () => {
  const [older, first, second] = ['15.8', '18.6', '18.1'].map(installed);
  vi.stubEnv('PATH', [older, first, second].join(':'));
  expect(programsFor({})).toBe(first);
  vi.stubEnv('PATH', older);
  expect(programsFor({})).toMatch(/embedded-postgres|\/usr\/|\/opt\//);
});
