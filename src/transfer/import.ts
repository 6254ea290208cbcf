import { z } from 'zod';
import { iso } from '../base/time.ts';
import { ownerOf } from '../corrections/corrections.ts';
import { Imported } from '../corrections/imported.ts';
import type { Database } from '../platform/database.ts';
import { type Columns, noColumns, push } from '../storage/columns.ts';
import type { Listener, Progress } from './files/listener.ts';
import { option } from './files/messages.ts';
import { FileHistory } from './files/read-history.ts';
import { reportSchema } from './files/report.ts';
import type { Upload } from './files/source/decompress.ts';
import { type CellReading, TOO_MANY_METRICS } from './files/values/table-reader.ts';
import type { ImportOptions } from './import-options.ts';
import { idIn, placeSeries, storedUnits, type Target } from './import-target.ts';
import { type Comparison, type Occurrences, StagedHistory, stagedOrd } from './staged-history.ts';

const SHOWN = { errors: 1000, warnings: 100 };
const CHUNK = { readings: 100_000, text: 4 * 1024 * 1024 };

export const importOutcomeSchema = z.object({
  stored: z.int(),
  wouldStore: z.int().optional().describe('Only in a dry run, where `stored` is 0'),
  duplicates: z.int().describe('Readings that were there already, or that the file repeats'),
  replaced: z.int().describe('Stored readings that it overwrites'),
  correction: z.string().nullable().describe('The id by which it can be undone, unless it has changed nothing'),
  rejected: z.int(),
  errors: z
    .array(z.object({ line: z.int(), sheet: z.string().optional(), reason: z.string() }))
    .describe(`The first ${SHOWN.errors}`),
  warnings: z.array(z.string()).describe(`The first ${SHOWN.warnings}`),
  file: reportSchema.describe('How the file was understood'),
});
export type ImportOutcome = z.output<typeof importOutcomeSchema>;

class Problems implements Listener {
  rejected = 0;
  readonly errors: ImportOutcome['errors'] = [];
  readonly warnings = new Set<string>();
  readonly progress: Progress;

  constructor(progress: Progress) {
    this.progress = progress;
  }

  badRow({ line, sheet }: { line: number; sheet?: string }, reason: string, count = 1): void {
    this.rejected += count;
    if (this.errors.length < SHOWN.errors) this.errors.push({ line, sheet, reason });
  }

  readonly warning = (message: string): void => {
    if (this.warnings.size < SHOWN.warnings) this.warnings.add(message);
  };
}

async function stage(staged: StagedHistory, rows: AsyncIterable<CellReading[]>, progress: Progress): Promise<void> {
  let readings = new Map<number, Columns>();
  let [count, countBefore, text, lastTime, place] = [0, 0, 0, -1, 0];
  for await (const row of rows) {
    for (const { series, time, value } of row) {
      if (!readings.has(series.index)) readings.set(series.index, noColumns());
      place = time === lastTime ? place + 1 : 0;
      lastTime = time;
      push(readings.get(series.index) as Columns, time, stagedOrd(count++, place), value);
      if (typeof value === 'string') text += value.length;
    }
    if (count - countBefore < CHUNK.readings && text < CHUNK.text) continue;
    await staged.stage(readings);
    [readings, countBefore, text] = [new Map(), count, 0];
    progress(count, 'readings read');
  }
  await staged.stage(readings);
  progress(count, 'readings to compare');
}

function* warningsOf({ dropped, repeats, rivals }: Comparison): Generator<string> {
  const where = ({ count, first }: Occurrences): string =>
    first ? `${count} in all, first ${first.metric} at ${iso(first.time)}` : '';
  if (dropped.count > 0) yield `repeated readings were left out, ${where(dropped)}`;
  if (repeats.count > 0)
    yield `the file repeats readings, ${where(repeats)}; each counts as one more, and ${option('dropRepeats')} takes it once`;
  if (rivals.count > 0)
    yield `there are times at which a metric has several values, ${where(rivals)}; all are kept. Is a column for the clock, metric or device not understood? To overwrite stored ones, give ${option('replace')}`;
}

/** Imports a file. It commits as it goes; after an interruption, importing again adds the rest. */
export async function importFile(
  db: Database,
  target: Target,
  upload: Upload,
  options: ImportOptions,
  progress: Progress = () => {},
): Promise<ImportOutcome> {
  const problems = new Problems(progress);
  const history = await FileHistory.open(upload, options, problems);
  const rows = history.readings(await storedUnits(db, target, history.series));

  return StagedHistory.with(db, async (staged) => {
    await stage(staged, rows, progress);
    const owner = target.kind === 'device' ? ownerOf(target.id) : { gateway: target.id, device: null };
    await staged.lock(owner);
    const series = history.series.filter((one) => history.readingsOf(one) > 0);
    const ids = await placeSeries(db, target, series, options.dryRun ?? false);
    const file = history.report((name) => idIn(target, name));
    let placed = file.readings;
    for (const unplaced of series.filter(({ index }) => !ids.has(index))) {
      problems.badRow(unplaced.at, TOO_MANY_METRICS, history.readingsOf(unplaced));
      placed -= history.readingsOf(unplaced);
    }
    const { clock, actor, reason, dryRun } = options;
    const settings = { from: file.from ?? undefined, to: file.to ?? undefined, replaced: 0 };
    const imported = dryRun ? undefined : new Imported(db, { ...owner, settings, reason, actor, time: clock.now() });
    const found = await staged.add(ids, imported, options, (stored) => progress(stored, 'readings stored'));
    return {
      ...(options.dryRun ? { stored: 0, wouldStore: found.fresh } : { stored: found.fresh }),
      duplicates: placed - found.fresh,
      replaced: found.replaced,
      correction: (await imported?.end()) ?? null,
      rejected: problems.rejected,
      errors: problems.errors,
      warnings: [...problems.warnings, ...warningsOf(found)],
      file,
    };
  });
}
