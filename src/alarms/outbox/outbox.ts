// Ingest writes to the outbox what each transaction has stored that rules look at, and the evaluator takes it. An import writes nothing there.

import { crc32 } from 'node:zlib';
import { jsonb, prepared, rows, type Sql } from '../../platform/database.ts';
import type { Columns } from '../../storage/columns.ts';

/** New readings of one series, in few figures. Without numbers, `min` is above `max`. */
export interface Span {
  series: number;
  from: number;
  to: number;
  count: number;
  min: number;
  max: number;
  /** The `textMark` that all its texts share, or one of the two below. */
  text: number;
}

export const NO_TEXT = -1;
export const VARIOUS_TEXTS = -2;
export const textMark = (text: string): number => crc32(text);

export type NewError = [device: string, code: string, name: string, time: number];

export interface SpoolLevel {
  gateway: string;
  time: number;
  percent: number;
}

export interface OutboxEntries {
  spans: Span[];
  errors: NewError[];
  /** Their ids. */
  gaps: number[];
  spools: SpoolLevel[];
  /** Whether other notes may be left. */
  more: boolean;
}

const FIGURES = 7;
/** A jump in time begins a new span, so that readings which were there before are not taken for new ones. */
const JUMP_MS = 60_000;
const SPANS_PER_SERIES = 16;
const NOTES_PER_ROUND = 2000;
/** JSON is stored compressed. */
const SIZE = 'octet_length(spans) + 8 * (pg_column_size(errors) + coalesce(pg_column_size(spools), 0))';
const BYTES_PER_ROUND = 8 * 1024 * 1024;

function addSpans(figures: number[], series: number, { times, values }: Columns): void {
  for (let start = 0, left = SPANS_PER_SERIES; start < times.length; left--) {
    let from = times[start] as number;
    let to = from;
    let min = Infinity;
    let max = -Infinity;
    let text = NO_TEXT;
    let end = start;
    for (; end < times.length; end++) {
      const time = times[end] as number;
      if (left > 1 && (time > to + JUMP_MS || time < from - JUMP_MS)) break;
      if (time > to) to = time;
      else if (time < from) from = time;
      const value = values[end] as number | string;
      if (typeof value === 'number') {
        if (value < min) min = value;
        if (value > max) max = value;
      } else if (text !== VARIOUS_TEXTS) {
        const mark = textMark(value);
        text = text === NO_TEXT || text === mark ? mark : VARIOUS_TEXTS;
      }
    }
    figures.push(series, from, to, end - start, min, max, text);
    start = end;
  }
}

/** SQL for whether anyone would read the note. */
export const ANY_RULES = 'EXISTS (SELECT FROM alarm_rule)';

export async function writeToOutbox(
  tx: Sql,
  readings: Map<number, Columns>,
  errors: NewError[],
  gaps: number[],
): Promise<void> {
  const figures: number[] = [];
  for (const [series, columns] of readings) addSpans(figures, series, columns);
  if (figures.length + errors.length + gaps.length === 0) return;
  const insert = 'INSERT INTO alarm_outbox (spans, errors, gaps) VALUES ($1, $2, $3)';
  await prepared(tx, insert, Buffer.from(new Float64Array(figures).buffer), jsonb(errors), gaps);
}

function* spansIn(bytes: Buffer): Generator<Span> {
  const figure = (at: number, place: number): number => bytes.readDoubleLE(at + 8 * place);
  for (let at = 0; at < bytes.length; at += 8 * FIGURES) {
    yield {
      series: figure(at, 0),
      from: figure(at, 1),
      to: figure(at, 2),
      count: figure(at, 3),
      min: figure(at, 4),
      max: figure(at, 5),
      text: figure(at, 6),
    };
  }
}

export async function countOutbox(sql: Sql): Promise<number> {
  return (await rows<{ count: number }>(sql, 'SELECT count(*) FROM alarm_outbox'))[0]?.count ?? 0;
}

/** The oldest notes. They are gone once the transaction commits. */
export async function takeFromOutbox(tx: Sql): Promise<OutboxEntries> {
  const notes = await prepared<{
    spans: string;
    errors: NewError[];
    gaps: number[];
    spools: SpoolLevel[] | null;
    size: number;
  }>(
    tx,
    `DELETE FROM alarm_outbox WHERE id = ANY (ARRAY(
       SELECT id FROM (
         SELECT id, sum(${SIZE})
           OVER (ORDER BY id ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
         FROM alarm_outbox ORDER BY id LIMIT ${NOTES_PER_ROUND}) n
       WHERE coalesce(before, 0) < ${BYTES_PER_ROUND}))
     RETURNING encode(spans, 'hex') AS spans, errors, to_json(gaps) AS gaps, spools, ${SIZE} AS size`,
  );
  return {
    spans: notes.flatMap(({ spans }) => [...spansIn(Buffer.from(spans, 'hex'))]),
    errors: notes.flatMap(({ errors }) => errors),
    gaps: notes.flatMap(({ gaps }) => gaps),
    spools: notes.flatMap(({ spools }) => spools ?? []),
    more: notes.length === NOTES_PER_ROUND || notes.reduce((total, { size }) => total + size, 0) >= BYTES_PER_ROUND,
  };
}
