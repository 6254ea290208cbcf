import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openScratch } from './cleanup.ts';
import { run } from './processes.ts';

/** A system clock for the processes that get `env`, shifted like `-3d`. They see a new shift within a second. */
export async function fakeClock(shift) {
  const file = join(openScratch(), 'shift');
  const library = /\/.*libfaketimeMT\.so\.1/.exec(await run(['dpkg', '-L', 'libfaketime']))[0];
  const set = (to) => {
    writeFileSync(`${file}.new`, `${to}\n`);
    renameSync(`${file}.new`, file);
  };
  set(shift);
  return {
    set,
    env: {
      LD_PRELOAD: library,
      FAKETIME_TIMESTAMP_FILE: file,
      FAKETIME_CACHE_DURATION: 1,
      FAKETIME_DONT_FAKE_MONOTONIC: 1,
    },
  };
}
