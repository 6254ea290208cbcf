// A correction's readings before and after, in few enough points for a chart.
import { z } from 'zod';
import { iso } from '../base/time.ts';
import type { Columns } from '../storage/columns.ts';
import { Rollups } from '../storage/rollup.ts';

const POINTS = 300;

export const outlineSchema = z
  .array(z.object({ time: z.iso.datetime(), count: z.int(), min: z.number(), max: z.number(), avg: z.number() }))
  .describe(`The numbers of the first metric, in up to ${POINTS} equal parts of the range`);

export class Outline {
  readonly #parts: Rollups;

  constructor(from: number, to: number) {
    const size = Math.ceil((to - from) / POINTS);
    this.#parts = new Rollups((time) => from + (Math.floor((time - from) / size) + 1) * size);
  }

  get points(): z.output<typeof outlineSchema> {
    return this.#parts.all.map(({ firstTime, count, min, max, sum }) => ({
      time: iso(firstTime),
      ...{ count, min, max, avg: sum / count },
    }));
  }

  add(columns: Columns): void {
    this.#parts.addReadings(columns);
  }
}
