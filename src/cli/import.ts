import { statSync } from 'node:fs';
import { commandLine } from '../access/audit/audit.ts';
import { UserError } from '../base/errors.ts';
import { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { Progress } from '../transfer/files/listener.ts';
import { placeOf } from '../transfer/files/messages.ts';
import { importFile } from '../transfer/import.ts';
import type { ImportOptions } from '../transfer/import-options.ts';
import { checkTarget, type Target } from '../transfer/import-target.ts';
import { saveIn, withScratch } from '../transfer/scratch.ts';
import { describeFile } from './import-report.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

type Flags = Omit<ImportOptions, 'table'> & { device?: string; gateway?: string; table?: string };

const PROGRESS_MS = 1000;
const MAX_UNPACKED_GIB = 64;

function readFlags({ device, gateway, table, ...rest }: Flags): [Target, Omit<ImportOptions, 'clock' | 'actor'>] {
  const id = device ?? gateway;
  if (id === undefined) throw new UserError('give --device, or --gateway with --device-column');
  if (table !== undefined && !/^[1-9]\d*$/.test(table)) throw new UserError('--table must be a number, counted from 1');
  const options = { ...rest, table: table === undefined ? undefined : Number(table) };
  return [{ kind: device === undefined ? 'gateway' : 'device', id }, options];
}

async function requireTarget({ prisma }: Database, { kind, id }: Target): Promise<void> {
  if (kind === 'gateway' && !(await prisma.gateway.count({ where: { id } })))
    throw new UserError(`there is no gateway ${id}; add it with "wireloom gateway add"`);
  if (kind === 'device' && !(await prisma.device.count({ where: { id } })))
    throw new UserError(`there is no device ${id}; let its gateway announce it, or add it with "wireloom device add"`);
}

function progressLines(): Progress {
  const start = performance.now();
  let toldAt = start;
  return (count, of) => {
    // Comparing is one long step, which must not look like a hang.
    if (performance.now() - (of === 'readings to compare' ? start : toldAt) < PROGRESS_MS) return;
    toldAt = performance.now();
    process.stderr.write(`${count} ${of}\n`);
  };
}

export async function importHistory(file: string, flags: Flags): Promise<void> {
  const [target, given] = readFlags(flags);
  const options = { ...given, clock: new Clock(), actor: commandLine('import') };
  checkTarget(target, options);
  requireDatabase();
  const outcome = await withScratch(async (scratch) => {
    const isFile = statSync(file, { throwIfNoEntry: false })?.isFile();
    const upload = {
      path: isFile ? file : await saveIn(scratch, 'input', openInput(file)),
      scratch,
      limit: MAX_UNPACKED_GIB,
    };
    return withDatabase(async ({ db }) => {
      await requireTarget(db, target);
      return importFile(db, target, upload, options, progressLines());
    });
  });
  const { stored, wouldStore, duplicates, replaced, correction, rejected, errors, warnings } = outcome;
  // Scripts read the one line that a real import prints.
  if (options.dryRun) await print(describeFile(outcome.file));
  else process.stderr.write(describeFile(outcome.file));
  if (correction) process.stderr.write(`${'to undo it'.padEnd(16)}POST /api/v1/corrections/${correction}/undo\n`);
  for (const line of [...errors.map((error) => `${placeOf(error)}: ${error.reason}`), ...warnings])
    process.stderr.write(`${line}\n`);
  if (replaced > 0) process.stderr.write(`${replaced} ${options.dryRun ? 'would be ' : ''}overwritten\n`);
  const count = options.dryRun ? `dry run: ${wouldStore} would be stored` : `${stored} stored`;
  await print(`${count}, ${duplicates} there already, ${rejected} rejected\n`);
  if (rejected > 0) process.exitCode = 1;
}
