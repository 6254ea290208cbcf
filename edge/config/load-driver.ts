import { type AnyDriver, DRIVERS } from '../../src/protocols/registry.ts';
import { Mistake } from '../../src/contract/mistake.ts';
import { suggest } from './yaml-file.ts';

export async function loadDriver(name: string, _folder: string): Promise<AnyDriver> {
  const driver = DRIVERS.get(name);
  if (!driver) throw new Mistake(`there is no driver "${name}"; ${suggest(name, [...DRIVERS.keys()])}`);
  return driver;
}
