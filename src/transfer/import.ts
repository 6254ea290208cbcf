import { z } from 'zod';
import type { Database } from '../platform/database.ts';
import { addHistory } from '../storage/add-history.ts';
import { Places } from '../storage/places.ts';
import { MAX_METRICS_PER_DEVICE, ORD_RANGE, type Reading } from '../storage/reading.ts';
import { type FileReading, type ImportOptions, readHistory } from './read-history.ts';

export const importOutcomeSchema = z.object({
  stored: z.int(),
  duplicates: z.int().describe('Readings that were there already'),
  rejected: z.int(),
  errors: z.array(z.object({ line: z.int(), reason: z.string() })).describe('The first 1000'),
  warnings: z.array(z.string()),
});
export type ImportOutcome = z.output<typeof importOutcomeSchema>;
export type Progress = (step: 'read' | 'stored', readings: number) => void;

const CHUNK = { readings: 20_000, text: 4 * 1024 * 1024 };
const ERRORS_SHOWN = 1000;

/** Imports a CSV file. It commits as it goes; after an interruption, importing again adds the rest. */
export async function importFile(
  db: Database,
  device: string,
  path: string,
  options: ImportOptions,
  progress: Progress = () => {},
): Promise<ImportOutcome> {
  const outcome: ImportOutcome = { stored: 0, duplicates: 0, rejected: 0, errors: [], warnings: [] };
  const badRow = (line: number, reason: string): void => {
    if (outcome.rejected++ < ERRORS_SHOWN) outcome.errors.push({ line, reason });
  };
  const readings = readHistory(path, options, { badRow, warning: (message) => outcome.warnings.push(message) });
  const places = new Places(db);
  let read = 0;
  async function* prepared(): AsyncGenerator<Reading[]> {
    for await (const chunk of inChunks(readings, device)) {
      await places.prepare(chunk);
      for (const { series, line } of chunk)
        if (!series) badRow(line, `the device already has ${MAX_METRICS_PER_DEVICE} metrics`);
      const known = chunk.filter(({ series }) => series > 0);
      read += known.length;
      yield known;
      progress('read', read);
    }
  }
  await addHistory(db, device, prepared(), (stored) => {
    outcome.stored = stored;
    progress('stored', stored);
  });
  return { ...outcome, duplicates: read - outcome.stored };
}

async function* inChunks(
  readings: AsyncIterable<FileReading>,
  device: string,
): AsyncGenerator<(FileReading & Reading)[]> {
  let chunk: (FileReading & Reading)[] = [];
  let [count, text] = [0, 0];
  for await (const { line, time, metric, value } of readings) {
    chunk.push({ line, time, metric, value, device, series: 0, ord: count++ % ORD_RANGE });
    if (typeof value === 'string') text += value.length;
    if (chunk.length < CHUNK.readings && text < CHUNK.text) continue;
    yield chunk;
    [chunk, text] = [[], 0];
  }
  yield chunk;
}
