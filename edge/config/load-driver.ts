import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, UserError } from '../../src/base/errors.ts';
import { type AnyDriver, DRIVERS } from '../../src/protocols/registry.ts';
import { suggest } from '../../src/protocols/suggest.ts';

export const isModule = (name: string): boolean => /^\.{0,2}\/|\.[cm]?js$/.test(name);

/** The text that each module had when it was last loaded, and the address under which Node knows that. */
const loaded = new Map<string, { text?: string; url: string }>();
let reloads = 0;

/** Node loads an address only once, so a file that has changed, or has failed to load, gets a new one. */
async function importAsItIs(path: string): Promise<{ default?: AnyDriver }> {
  const [text, before] = [readFileSync(path, 'utf8'), loaded.get(path)];
  if (before?.text === text) return import(before.url);
  const url = pathToFileURL(path).href + (before ? `?${++reloads}` : '');
  delete createRequire(url).cache[realpathSync(path)];
  loaded.set(path, { url });
  const module = await import(url);
  loaded.set(path, { text, url });
  return module;
}

/** A built-in driver by its name, or a module by its path from `folder`. Without a folder there are no modules. */
export async function loadDriver(name: string, folder: string | undefined): Promise<AnyDriver> {
  if (!isModule(name)) {
    const driver = DRIVERS.get(name);
    if (!driver) throw new UserError(`there is no driver "${name}"; ${suggest(name, [...DRIVERS.keys()])}`);
    return driver;
  }
  if (folder === undefined) throw new UserError('a remote version cannot load a module; that needs edge.yaml');
  const path = resolve(folder, name);
  if (!existsSync(path)) throw new UserError(`there is no file ${path}`);
  const { default: driver } = await importAsItIs(path).catch((error) => {
    throw new UserError(`cannot load ${name}: ${messageOf(error)}`);
  });
  if (typeof driver?.framing !== 'function' || typeof driver.attach !== 'function') {
    throw new UserError(`the default export of ${name} must be an object with the functions framing and attach`);
  }
  return driver;
}
