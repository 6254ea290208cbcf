import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from './support/cleanup.ts';
import { Child, finished } from './support/processes.ts';

const FEATURES = [
  'console',
  'ingest',
  'transfer',
  'corrections',
  'calculations',
  'schedules',
  'alarms',
  'commands',
  'history',
  'devices',
  'access',
];
const DOWNWARDS = [
  'src/cli',
  'src/backend',
  'workers',
  ...[...FEATURES, 'storage', 'api', 'platform'].map((name) => `src/${name}`),
];
const BOTTOM = ['src/protocols', 'src/contract', 'src/base'];

function mayImport(from, to) {
  if (BOTTOM.includes(from)) return to === 'src/base';
  if (from === 'src/cli' || BOTTOM.includes(to)) return true;
  return from !== 'edge' && DOWNWARDS.indexOf(from) < DOWNWARDS.indexOf(to);
}

test('the linter holds every folder to one direction of imports', async () => {
  const inSrc = readdirSync('src', { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const folders = ['edge', 'workers', ...inSrc.map(({ name }) => `src/${name}`)];
  expect(folders.toSorted()).toEqual(['edge', ...DOWNWARDS, ...BOTTOM].sort());

  const project = scratch();
  for (const file of ['biome.json', '.gitignore']) cpSync(file, join(project, file));
  const forbidden = [];
  for (const from of folders) {
    mkdirSync(join(project, from), { recursive: true });
    for (const to of folders.filter((other) => other !== from)) {
      const file = `${from}/${to.replace('src/', '')}.ts`;
      writeFileSync(join(project, file), `import '${relative(from, to)}/any.ts';\n`);
      if (!mayImport(from, to)) forbidden.push(file);
    }
  }
  const biome = [resolve('node_modules/.bin/biome'), 'lint', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = await finished(new Child(biome, { cwd: project }));
  expect(
    stdout
      .match(/(?<=noRestrictedImports,file=)[^,]+/g)
      .map((file) => relative(project, file))
      .sort(),
  ).toEqual(forbidden.sort());
});

test("only src/storage names the readings' tables", () => {
  const tables =
    /\b(FROM|JOIN|INTO|UPDATE|TABLE|COPY|LIKE) "?(series|head|chunk|block|total)\b|partitions\.(block|chunk|\$)|prisma\.(series|head|total)/;
  const naming = ['src', 'workers']
    .flatMap((root) => readdirSync(root, { recursive: true }).map((file) => `${root}/${file}`))
    .filter((file) => /\.tsx?$/.test(file) && !file.includes('/generated/') && tables.test(readFileSync(file, 'utf8')));
  expect([...new Set(naming.map((file) => file.split('/')[1]))]).toEqual(['storage']);
});
