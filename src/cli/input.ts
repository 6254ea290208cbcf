import { createReadStream, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { Mistake } from '../contract/mistake.ts';

/** A file's bytes, or standard input's for `-`. */
export function openInput(path: string): Readable {
  if (path === '-') return process.stdin;
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found || found.isDirectory())
    throw new Mistake(`cannot read ${path}: ${found ? 'it is a folder' : 'there is no such file'}`);
  return createReadStream(path);
}
