import { statSync } from 'node:fs';
import { Mistake } from '../contract/mistake.ts';
import { importFile, type Progress } from '../transfer/import.ts';
import type { ImportOptions } from '../transfer/read-history.ts';
import { withTemporaryFile } from '../transfer/temporary-file.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

const PROGRESS_MS = 1000;

async function asFile(path: string, work: (file: string) => Promise<void>): Promise<void> {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ? work(path) : withTemporaryFile(openInput(path), work);
}

export function importHistory(path: string, { device, ...options }: ImportOptions & { device: string }): Promise<void> {
  requireDatabase();
  let toldAt = performance.now();
  const progress: Progress = (step, readings) => {
    if (performance.now() - toldAt < PROGRESS_MS) return;
    toldAt = performance.now();
    process.stderr.write(`${readings} readings ${step}\n`);
  };
  return asFile(path, (file) =>
    withDatabase(async ({ db }) => {
      if (!(await db.prisma.device.count({ where: { id: device } }))) {
        throw new Mistake(
          `there is no device ${device}; let its gateway announce it, or add it with POST /api/v1/devices`,
        );
      }
      const { stored, duplicates, rejected, errors, warnings } = await importFile(db, device, file, options, progress);
      for (const line of [...errors.map(({ line, reason }) => `line ${line}: ${reason}`), ...warnings])
        process.stderr.write(`${line}\n`);
      await print(`${stored} stored, ${duplicates} there already, ${rejected} rejected\n`);
      if (rejected > 0) process.exitCode = 1;
    }),
  );
}
