// Builds the gateway's own package: the agent in one file, and only the two native modules as dependencies.
import { execFileSync } from 'node:child_process';
import { copyFileSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';

const NATIVE = ['libsql', 'serialport'];
const { version, license, engines, dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const folder = mkdtempSync(join(tmpdir(), 'wireloom-edge-'));

const { metafile } = await build({
  entryPoints: ['src/cli/edge-main.ts'],
  outfile: join(folder, 'wireloom.js'),
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  // Node keeps the source in memory.
  minifyWhitespace: true,
  external: NATIVE,
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
  metafile: true,
});

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const notices = [...bundled].sort().flatMap((path) =>
  readdirSync(path)
    .filter((file) => /^licen[cs]e/i.test(file))
    .map((file) => `${path.replace(/.*node_modules\//, '')}\n\n${readFileSync(join(path, file), 'utf8')}`),
);
const manifest = {
  name: 'wireloom-edge',
  description: 'The Wireloom agent for Linux gateways',
  version,
  license,
  engines,
  type: 'module',
  bin: { wireloom: 'wireloom.js' },
  dependencies: Object.fromEntries(NATIVE.map((name) => [name, dependencies[name]])),
};
writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest, null, 2));
writeFileSync(join(folder, 'THIRD-PARTY-LICENSES'), notices.join('\n\n-----\n\n'));
cpSync('edge/profiles', join(folder, 'edge/profiles'), { recursive: true });
copyFileSync('LICENSE', join(folder, 'LICENSE'));
copyFileSync('deploy/wireloom-edge.service', join(folder, 'wireloom-edge.service'));
execFileSync('npm', ['pack', '--silent', '--pack-destination', resolve(process.argv[2] ?? '.')], {
  cwd: folder,
  stdio: 'inherit',
});
rmSync(folder, { recursive: true });
