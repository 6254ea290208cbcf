import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const folderOf = (commit: string) => join(import.meta.dirname, commit);

/** Each folder here is named after the commit of a release. */
export const RELEASES = readdirSync(import.meta.dirname).filter((name) => /^[0-9a-f]{7,}$/.test(name));

export const readFixture = (commit: string, name: string) =>
  JSON.parse(readFileSync(join(folderOf(commit), `${name}.json`), 'utf8'));

export const hasFixture = (commit: string, name: string) => existsSync(join(folderOf(commit), `${name}.json`));
