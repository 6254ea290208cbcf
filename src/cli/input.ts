import { createReadStream, openSync, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { UserError } from '../base/errors.ts';

/** A file's bytes, or standard input's for `-`. */
export function openInput(path: string): Readable {
  if (path === '-') return process.stdin;
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found || found.isDirectory())
    throw new UserError(`cannot read ${path}: ${found ? 'it is a folder' : 'there is no such file'}`);
  // Opened at once, so that a refusal is not an event that nobody listens to yet.
  return createReadStream(path, { fd: openSync(path, 'r') });
}
