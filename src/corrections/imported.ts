import { markAlarmsOf } from '../alarms/changed-readings.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { type Columns, pick, type SeriesColumns } from '../storage/columns.ts';
import { compactAll, compactSeries, STEP_LIMIT_MS } from '../storage/compact/compact.ts';
import { upgrade } from '../storage/compact/upgrade.ts';
import { Edit } from '../storage/edit/edit.ts';
import { ANY_VALUE } from '../storage/edit/subtract.ts';
import { keepForUndo } from '../storage/edit/undo-blocks.ts';
import { lockForRewrite } from '../storage/locks.ts';
import { AHEAD_ORD, type Series } from '../storage/reading.ts';
import { addHistory } from '../storage/write/history.ts';
import { type NewCorrection, nextCorrectionId, saveCorrection } from './corrections.ts';

/** A part of a file, for one series. All are in order. */
export interface ImportedPart {
  series: Series;
  /** What the file has too, what it adds, and what it overwrites. */
  found: Columns;
  fresh: Columns;
  replaced: Columns;
}

const sideOf = (parts: ImportedPart[], columnsOf: (part: ImportedPart) => Columns): (Series & Columns)[] =>
  parts.map((part) => ({ ...part.series, ...columnsOf(part) })).filter(({ times }) => times.length > 0);

/** Time and `ord` tell an imported reading from all others, unless it is ahead. So its value need not take its room twice. */
const identifying = ({ fresh }: ImportedPart): Columns => ({
  ...fresh,
  values: fresh.values.map((value, n) => (fresh.ords[n] === AHEAD_ORD ? value : ANY_VALUE)),
});

const endsOf = ({ found }: ImportedPart): Columns =>
  found.times.length > 2 ? pick(found, [0, found.times.length - 1]) : found;

/** Stores a file's readings, a transaction at a time, as a correction. The caller holds the lock of their history. */
export class Imported {
  readonly #db: Database;
  readonly #correction: NewCorrection;
  /** It waits for the next commit, since a file that brings nothing new leaves no trace. */
  #found: SeriesColumns[] = [];

  constructor(db: Database, correction: Omit<NewCorrection, 'id' | 'action' | 'readings'>) {
    this.#db = db;
    this.#correction = { ...correction, id: 0, action: 'import', readings: 0 };
  }

  async add(parts: ImportedPart[], present: number): Promise<void> {
    const [db, correction] = [this.#db, this.#correction];
    const [fresh, replaced] = [sideOf(parts, ({ fresh }) => fresh), sideOf(parts, ({ replaced }) => replaced)];
    this.#found = this.#found.concat(sideOf(parts, endsOf));
    if (fresh.length + replaced.length === 0) return;
    if (replaced.length > 0) await upgrade(db, () => {});
    await compactSeries(db, replaced);
    correction.id ||= await nextCorrectionId(db);
    for (const { times } of fresh) correction.readings += times.length;
    for (const { times } of replaced) correction.settings.replaced = (correction.settings.replaced ?? 0) + times.length;
    const due = await db.transaction(async (tx) => {
      await keepForUndo(tx, correction.id, 'added', sideOf(parts, identifying));
      await this.#keepFound(tx);
      if (replaced.length > 0) await this.#remove(tx, replaced, fresh, present);
      const heads = await addHistory(tx, fresh, present);
      await saveCorrection(tx, correction);
      return heads;
    }, STEP_LIMIT_MS);
    await compactAll(db, due);
  }

  /** Gives the id of the correction, if anything was changed. */
  async end(): Promise<string | null> {
    if (this.#correction.id === 0) return null;
    await this.#db.transaction((tx) => this.#keepFound(tx));
    return String(this.#correction.id);
  }

  #keepFound(tx: Transaction): Promise<void> {
    return keepForUndo(tx, this.#correction.id, 'found', this.#found.splice(0));
  }

  async #remove(tx: Transaction, replaced: SeriesColumns[], fresh: SeriesColumns[], present: number): Promise<void> {
    await lockForRewrite(tx, replaced);
    const edit = new Edit(tx);
    await edit.remove(replaced);
    for (const one of fresh) edit.expect(one, one.values);
    await keepForUndo(tx, this.#correction.id, 'removed', replaced);
    await markAlarmsOf(tx, replaced, this.#correction.id);
    await edit.finish(present);
  }
}
