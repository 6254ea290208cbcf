import type { Logger } from 'pino';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import { repeat } from '../src/platform/timing.ts';
import { Packer } from '../src/storage/packing/packer.ts';
import { quarterOf, ROLLUP_MS } from '../src/storage/summaries.ts';

const ROUND_MS = { least: 1000, most: 60_000 };
const PROGRESS_MS = 10_000;

/** Packs what is older than `ageMs`, round after round. The result stops it. */
export function startPacking(
  db: Database,
  clock: Clock,
  ageMs: number,
  log: Logger,
  onError: (error: unknown) => void,
): () => Promise<void> {
  const stopping = new AbortController();
  // A series' last block is written again with each addition, so the limit moves in steps.
  const step = Math.max(1, ageMs >= 4 * ROLLUP_MS ? quarterOf(ageMs / 4) : Math.floor(ageMs / 4));
  let toldAt = 0;
  const onProgress = (part: string, readings: number): void => {
    if (performance.now() - toldAt < PROGRESS_MS) return;
    toldAt = performance.now();
    log.info(`${readings} readings packed, now in ${part}`);
  };
  const packer = new Packer(db, { background: true, onProgress, signal: stopping.signal });
  const round = async (): Promise<void> => {
    const start = performance.now();
    toldAt = start;
    const { readings } = await packer.pack(Math.floor((clock.now() - ageMs) / step) * step);
    if (toldAt > start) log.info(`${readings} readings packed in all`);
  };
  const stop = repeat(Math.min(ROUND_MS.most, Math.max(ROUND_MS.least, step)), round, onError);
  return () => {
    stopping.abort();
    return stop();
  };
}
