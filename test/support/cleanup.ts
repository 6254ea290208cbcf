import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const cleanups: (() => unknown)[] = [];

/** Runs at the end of the test or, if called outside one, of the file. */
export const defer = (cleanup: () => unknown) => void cleanups.push(cleanup);

export const cleanupMark = () => cleanups.length;

export async function cleanUp(mark = 0) {
  for (const cleanup of cleanups.splice(mark).reverse()) await cleanup();
}

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'wireloom-test-'));
  defer(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** For servers that run under an account of their own. */
export function openScratch() {
  const folder = scratch();
  chmodSync(folder, 0o755);
  return folder;
}
