import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { addGateway, serve } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI, run, wireloom } from '../support/processes.ts';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'CHANGELOG.md',
  'src/storage/format/README.md',
  ...readdirSync(join(PACKAGE_ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));
const textOf = (page) => readFileSync(join(PACKAGE_ROOT, page), 'utf8');
const blocksOf = (page) =>
  [...textOf(page).matchAll(/^```(\w+)\n([\s\S]*?)^```/gm)].map(([, language, code]) => ({ language, code }));

let backend;
beforeAll(async () => {
  backend = await serve();
});

test.each(['modbus', 'telegram', 'usb2x', 'eurobot', 'stx-etx', 'slcan'])(
  'the edge.yaml on the page of %s works with wireloom simulate',
  async (driver) => {
    const [, port] = await wireloom(['simulate', '--driver', driver, '--port', '0']).says(/:(\d+)\n/);
    const links = blocksOf(`docs/reference/drivers/${driver}.md`)[0]
      .code.split('links:\n')[1]
      .replace(/serial: .*/, `tcp: { host: 127.0.0.1, port: ${port} }`);
    const gateway = await addGateway(backend, links);
    await gateway.start();
    const working = ({ name, latest, errorCount }) =>
      errorCount === 0 && (name === 'adapter' || Object.keys(latest).length > 0);
    const { items } = await backend.api.until(
      `/devices?gateway=${gateway.id}`,
      (page) => page.items.length > 0 && page.items.every(working),
    );
    expect(items).toHaveLength(links.match(/\bname: [a-z]/g).length);
  },
);

test.each(PAGES.filter((page) => textOf(page).includes('```console')))(
  'the sessions in %s print what it says',
  async (page) => {
    const cwd = scratch();
    writeFileSync(join(cwd, 'wireloom'), `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"`);
    chmodSync(join(cwd, 'wireloom'), 0o755);
    for (const { language, code } of blocksOf(page)) {
      const [first, ...rest] = code.split('\n');
      if (language === 'yaml') writeFileSync(join(cwd, 'edge.yaml'), code);
      if (language === 'js' || language === 'dbc') writeFileSync(join(cwd, first.slice(3)), code);
      if (language === 'console')
        expect(await run(['sh', '-c', first.slice(2)], { cwd, env: { PATH: `${cwd}:${process.env.PATH}` } })).toBe(
          rest.join('\n'),
        );
    }
  },
);

test('every link leads to a page and a heading', () => {
  const broken = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return (
          !existsSync(join(PACKAGE_ROOT, target)) ||
          (anchor && !new RegExp(`^#+ ${anchor.replaceAll('-', '.')}$`, 'im').test(textOf(target).replace(/[.,]/g, '')))
        );
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the index leads to every page', () => {
  const index = textOf('docs/README.md');
  const pages = PAGES.filter((page) => page.startsWith('docs/') && page !== 'docs/README.md');
  expect(pages.filter((page) => !index.includes(`(${page.slice(5)})`))).toEqual([]);
});
