// The tests start some 500 processes, and one that loads a bundle needs a third less processor time.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';

/** Vitest calls this before it starts its workers. It joins what `tsc` has built. */
export async function setup() {
  const outdir = join(PACKAGE_ROOT, 'dist/bundle');
  rmSync(outdir, { recursive: true, force: true });
  await build({
    absWorkingDir: join(PACKAGE_ROOT, 'dist/src'),
    entryPoints: ['cli/main.js', 'cli/check-thread.js', 'transfer/files/source/workbook-thread.js'],
    entryNames: '[name]',
    outdir,
    bundle: true,
    splitting: true,
    platform: 'node',
    format: 'esm',
    // These are native, or look for files beside their code.
    external: ['libsql', 'serialport', 'pg-native', 'msgpackr-extract', '@fastify/swagger-ui'],
    banner: {
      js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
    },
  });
}
