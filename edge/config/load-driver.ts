import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Mistake, messageOf } from '../../src/contract/mistake.ts';
import { type AnyDriver, DRIVERS } from '../../src/protocols/registry.ts';
import { suggest } from '../../src/protocols/suggest.ts';

export const isModule = (name: string): boolean => /^\.{0,2}\/|\.[cm]?js$/.test(name);

/** A built-in driver by its name, or a module by its path from `folder`. */
export async function loadDriver(name: string, folder: string): Promise<AnyDriver> {
  if (!isModule(name)) {
    const driver = DRIVERS.get(name);
    if (!driver) throw new Mistake(`there is no driver "${name}"; ${suggest(name, [...DRIVERS.keys()])}`);
    return driver;
  }
  const path = resolve(folder, name);
  if (!existsSync(path)) throw new Mistake(`there is no file ${path}`);
  const { default: driver } = await import(pathToFileURL(path).href).catch((error) => {
    throw new Mistake(`cannot load ${name}: ${messageOf(error)}`);
  });
  if (typeof driver?.framing !== 'function' || typeof driver.attach !== 'function') {
    throw new Mistake(`the default export of ${name} must be an object with the functions framing and attach`);
  }
  return driver;
}
