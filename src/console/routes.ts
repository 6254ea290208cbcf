import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Api } from '../api/route.ts';
import { PACKAGE_ROOT } from '../platform/package.ts';

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const FILES = {
  '/': ['index.html', 'text/html'],
  '/console/main.js': ['main.js', 'text/javascript'],
  '/console/style.css': ['style.css', 'text/css'],
  '/console/icon.svg': ['icon.svg', 'image/svg+xml'],
} as const;

/** The console's files hold no data, so they need no key. */
export function consoleRoutes(api: Api): void {
  for (const [path, [file, type]] of Object.entries(FILES)) {
    api.get(path, { config: { role: 'open' }, schema: { hide: true } }, async (_, reply) =>
      reply
        .headers({ 'content-security-policy': POLICY, 'referrer-policy': 'no-referrer', 'cache-control': 'no-cache' })
        .type(`${type}; charset=utf-8`)
        .send(await readFile(join(PACKAGE_ROOT, 'dist/console', file))),
    );
  }
}
