// What rollups, rows and blocks each add to a bucket's figures.
import { readFloat8Array, sentSize } from './binary.ts';
import { type Columns, placeOf } from './columns.ts';
import type { Summary } from './summaries.ts';

/** Time, ord, what orders twins, and the value. In a rollup twins go by their arrival, and else by their values. */
type End = number[];

/** Some numbers of one series in one bucket. */
export interface Part extends Record<'bucket' | 'series' | 'count' | 'min' | 'max' | 'sum', number> {
  first: End;
  last: End;
}

function comesBefore(a: End, b: End): boolean {
  let place = 0;
  while (place < a.length - 1 && a[place] === b[place]) place++;
  return (a[place] as number) < (b[place] as number);
}

export function addTo(known: Part, more: Part): void {
  known.count += more.count;
  known.sum += more.sum;
  known.min = Math.min(known.min, more.min);
  known.max = Math.max(known.max, more.max);
  if (comesBefore(more.first, known.first)) known.first = more.first;
  if (!comesBefore(more.last, known.last)) known.last = more.last;
}

/** The numbers of ordered columns that have this time and ord. */
function twinsAt({ times, ords, values }: Columns, time: number, ord: number): number[] {
  const [start, end] = [placeOf(times, time), placeOf(times, time + 1)];
  return values
    .slice(start, end)
    .filter((value, n): value is number => typeof value === 'number' && ords[start + n] === ord);
}

/** With a `rank` it stands for a rollup. */
export function partOf(bucket: number, summary: Summary, columns: Columns, rank: number | undefined): Part {
  const { series, count, min, max, sum, firstTime, firstOrd, lastTime, lastOrd } = summary;
  const first = rank === undefined ? Math.min(...twinsAt(columns, firstTime, firstOrd)) : (summary.first as number);
  const last = rank === undefined ? Math.max(...twinsAt(columns, lastTime, lastOrd)) : (summary.last as number);
  const ends = { first: [firstTime, firstOrd, rank ?? first, first], last: [lastTime, lastOrd, rank ?? last, last] };
  return { bucket, series, count, min, max, sum, ...ends };
}

/** `sent` is, for block after block, its rank and its `quarters`, as Postgres sends them. */
export function* quartersIn(series: number, sent: Buffer, bucketOf: (time: number) => number): Generator<Part> {
  for (let at = 0; at < sent.length; ) {
    const [rank, figures] = [sent.readDoubleBE(at), readFloat8Array(sent, at + 8)];
    at += 8 + sentSize(figures);
    for (let n = 0; n < figures.length; n += 10) {
      const figure = (place: number): number => figures[n + place] as number;
      const [first, last] = [
        [figure(4), figure(5), rank, figure(6)],
        [figure(7), figure(8), rank, figure(9)],
      ];
      yield {
        bucket: bucketOf(figure(4)),
        series,
        count: figure(0),
        min: figure(1),
        max: figure(2),
        sum: figure(3),
        first,
        last,
      };
    }
  }
}
