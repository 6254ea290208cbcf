import { type KeptStream, MAX_KEPT, type Range } from '../../src/contract/messages.ts';
import { mergeRanges, withoutRange, withoutRanges } from '../../src/contract/ranges.ts';
import type { SpoolFile } from './spool-file.ts';

export interface Totals {
  records: number;
  bytes: number;
}

/** By that time, all rows up to that id were acknowledged. */
type Mark = [time: number, id: number];

interface State {
  ids: Range[];
  bytes: number;
  marks: Mark[];
}

interface Row {
  id: number;
  stream: string;
  seq: number;
  count: number;
  bytes: number;
  first_time: number;
  last_time: number;
}

const KEY = 'kept rows';
const ROWS = 'SELECT id, stream, seq, count, bytes, first_time, last_time FROM batch';
/** A row stays for up to this share of `keep` longer. */
const MARKS_PER_KEEP = 32;
const NOTHING: State = { ids: [], bytes: 0, marks: [] };

export const totalsWithin = (file: SpoolFile, ids: Range): Totals =>
  file
    .sql<Totals>('SELECT total(count) AS records, total(bytes) AS bytes FROM batch WHERE id BETWEEN ? AND ?')
    .get(...ids) as Totals;

const totalsOf = (rows: Row[]): Totals => ({
  records: rows.reduce((total, { count }) => total + count, 0),
  bytes: rows.reduce((total, { bytes }) => total + bytes, 0),
});

/**
 * The rows that are acknowledged, and stay in case the backend loses them. Marking each would cost the card a write,
 * so their ids are saved only now and then: a crash sends the latest again. Ages count the agent's running time,
 * which no wrong date can change.
 */
export class Kept {
  /** It is replaced and never changed, so that a transaction which fails can put it back. */
  state = NOTHING;
  unsavedBytes = 0;
  /** The highest that this run has dropped. */
  droppedId = 0;
  readonly #file: SpoolFile;

  constructor(file: SpoolFile) {
    this.#file = file;
  }

  load(lastId: number): void {
    const { ids, bytes, marks } = this.#file.recall<State>(KEY) ?? NOTHING;
    this.state = { ids, bytes, marks: marks.map(([age, id]) => [performance.now() - age, Math.min(id, lastId)]) };
  }

  save(): void {
    const marks = this.state.marks.map(([time, id]) => [Math.round(performance.now() - time), id]);
    this.#file.save(KEY, { ...this.state, marks });
    this.unsavedBytes = 0;
  }

  /** For a file that is gone. */
  reset(): void {
    this.state = NOTHING;
  }

  /** Gives the totals of the rows that were not kept before. */
  add(ids: Range): Totals {
    const rows = withoutRanges([ids], this.state.ids).flatMap((range) => this.#rows(range));
    const totals = totalsOf(rows);
    const all = mergeRanges([...this.state.ids, ...rows.map(({ id }): Range => [id, id])]);
    this.state = { ...this.state, ids: all, bytes: this.state.bytes + totals.bytes };
    this.unsavedBytes += totals.bytes;
    return totals;
  }

  /** These rows, which are all kept, wait to be sent again. */
  remove(ids: Range): Totals {
    const totals = totalsWithin(this.#file, ids);
    this.state = {
      ids: withoutRange(this.state.ids, ids),
      bytes: this.state.bytes - totals.bytes,
      marks: this.state.marks.map(([time, id]) => [time, Math.min(id, ids[0] - 1)]),
    };
    return totals;
  }

  /** Gives the id up to which rows have been kept for long enough. `settled` is the one up to which none waits. */
  expiredId(keepMs: number, settled: () => number): number {
    const now = performance.now();
    let { marks } = this.state;
    if (now - (marks.at(-1)?.[0] ?? Number.NEGATIVE_INFINITY) >= keepMs / MARKS_PER_KEEP)
      marks = [...marks, [now, settled()]];
    const expired = marks.findLastIndex(([time]) => now - time >= keepMs);
    this.state = { ...this.state, marks: marks.slice(Math.max(0, expired)) };
    return marks[expired]?.[1] ?? 0;
  }

  /** Deletes the oldest rows, of about so many bytes and up to that id. Their streams remember that they were there. */
  drop(bytes: number, lastId = Number.MAX_SAFE_INTEGER): void {
    const next = this.#file.sql<Row>(`${ROWS} WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 1`);
    const rows: Row[] = [];
    let left = bytes;
    for (const [first, last] of this.state.ids) {
      const end = Math.min(last, lastId);
      for (let row = next.get(first, end); row && left > 0; row = next.get(row.id + 1, end)) {
        rows.push(row);
        left -= row.bytes;
      }
    }
    for (const { id, stream, seq, count, first_time, last_time } of rows) {
      this.#file.sql('DELETE FROM batch WHERE id = ?').run(id);
      this.#file
        .sql(
          `UPDATE stream SET gone = max(gone, ?2), gone_from = min(coalesce(gone_from, ?3), ?3),
             gone_to = max(coalesce(gone_to, ?4), ?4) WHERE id = ?1`,
        )
        .run(stream, seq + count, first_time, last_time);
    }
    this.droppedId = Math.max(this.droppedId, rows.at(-1)?.id ?? 0);
    const ids = withoutRange(this.state.ids, [0, left > 0 ? lastId : (rows.at(-1) as Row).id]);
    this.state = { ...this.state, ids, bytes: ids.length > 0 ? this.state.bytes - (bytes - left) : 0 };
    this.save();
  }

  /** For each stream, the record numbers that are here, and those that are no longer. */
  streams(): KeptStream[] {
    const gone = this.#file
      .sql<{ stream: string; records: number; from: number; to: number }>(
        `SELECT id AS stream, gone AS records, gone_from + clock_offset AS "from", gone_to + clock_offset AS "to"
         FROM stream WHERE gone > 0`,
      )
      .all();
    const streams = new Map(
      gone.map(({ stream, ...rest }): [string, KeptStream] => [stream, { stream, ranges: [], gone: rest }]),
    );
    for (const [first, last] of this.#runs()) {
      const own = streams.get(first.stream) ?? { stream: first.stream, ranges: [] };
      own.ranges.push([first.seq, last.seq + last.count - 1]);
      streams.set(first.stream, own);
    }
    return [...streams.values()].slice(-MAX_KEPT).map((own) => ({ ...own, ranges: own.ranges.slice(0, MAX_KEPT) }));
  }

  /** The ids of the rows that hold any of these record numbers. */
  find(wanted: KeptStream[]): Range[] {
    const rangesOf = new Map(wanted.map(({ stream, ranges }) => [stream, ranges]));
    const found = [...this.#runs()].flatMap(([first, last]) =>
      (rangesOf.get(first.stream) ?? [])
        .filter(([from, to]) => from < last.seq + last.count && to >= first.seq)
        .map(
          (numbers) => numbers.map((number) => this.#lastRow(first, last.id, ({ seq }) => seq <= number).id) as Range,
        ),
    );
    return mergeRanges(found);
  }

  /** The first and last row of each run of one stream. Its records follow each other without a hole. */
  *#runs(): Generator<[Row, Row]> {
    for (const [from, to] of this.state.ids) {
      for (let first = this.#row(from); first && first.id <= to; ) {
        const { stream } = first;
        const last = this.#lastRow(first, to, (row) => row.stream === stream);
        yield [first, last];
        first = this.#row(last.id + 1);
      }
    }
  }

  /** A binary search, since an index would cost each commit a page. */
  #lastRow(first: Row, lastId: number, fits: (row: Row) => boolean): Row {
    let found = first;
    for (let high = lastId; found.id < high; ) {
      const middle = Math.ceil((found.id + high) / 2);
      const row = this.#row(middle);
      if (row && fits(row)) found = row;
      else high = middle - 1;
    }
    return found;
  }

  #row(id: number): Row | undefined {
    return this.#rows([id, id])[0];
  }

  #rows(ids: Range): Row[] {
    return this.#file.sql<Row>(`${ROWS} WHERE id BETWEEN ? AND ?`).all(...ids);
  }
}
