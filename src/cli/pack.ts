import { packEverything } from '../storage/compact/pack.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

const PROGRESS_MS = 1000;

export async function pack(): Promise<void> {
  requireDatabase();
  let [packed, toldAt] = [0, performance.now()];
  const interrupted = new AbortController();
  const onProgress = (readings: number, month?: string): void => {
    interrupted.signal.throwIfAborted();
    packed += readings;
    if (performance.now() - toldAt < PROGRESS_MS) return;
    toldAt = performance.now();
    process.stderr.write(`${packed} readings packed${month ? `, now in ${month}` : ''}\n`);
  };
  const freed = await withDatabase(({ db }) => packEverything(db, onProgress)).finally(() => interrupted.abort());
  if (!freed)
    process.stderr.write(
      'An open transaction, such as a backup, still holds some of the space; run this again after it.\n',
    );
  await print(`Packed ${packed} readings\n`);
}
