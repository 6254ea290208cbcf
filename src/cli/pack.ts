import { Packer } from '../storage/packing/packer.ts';
import { END_OF_TIME } from '../storage/reading.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

const PROGRESS_MS = 1000;

export async function pack(): Promise<void> {
  requireDatabase();
  let toldAt = performance.now();
  const onProgress = (part: string, readings: number): void => {
    if (performance.now() - toldAt < PROGRESS_MS) return;
    toldAt = performance.now();
    process.stderr.write(`${readings} readings packed, now in ${part}\n`);
  };
  const interrupted = new AbortController();
  const { readings, spaceHeld } = await withDatabase(({ db }) =>
    new Packer(db, { background: false, onProgress, signal: interrupted.signal }).pack(END_OF_TIME),
  ).finally(() => interrupted.abort());
  if (spaceHeld)
    process.stderr.write(
      'An open transaction, such as a backup, still holds some of the space; run this again after it.\n',
    );
  await print(`Packed ${readings} readings\n`);
}
