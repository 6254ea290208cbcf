// A correction's readings before and after, in few enough points for a chart.
import { z } from 'zod';
import { iso } from '../base/time.ts';
import { LONG_TRANSACTION_MS } from '../platform/database.ts';
import type { Columns } from '../storage/columns.ts';
import { Rollups } from '../storage/rollup.ts';
import { shiftOf } from './actions.ts';
import type { Context } from './apply.ts';
import { changesIn, type Request, spansOf } from './changes.ts';

const POINTS = 300;

const outlineSchema = z
  .array(z.object({ time: z.iso.datetime(), count: z.int(), min: z.number(), max: z.number(), avg: z.number() }))
  .describe(`The numbers of the first metric, in up to ${POINTS} equal parts of the range`);

export const dryRunSchema = z.object({
  id: z.null(),
  readings: z.int().describe('Those that it would change'),
  before: outlineSchema,
  after: outlineSchema,
});

class Outline {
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

export async function tryCorrection(context: Context, request: Request): Promise<z.output<typeof dryRunSchema>> {
  const { action, from, to } = request;
  const spans = await spansOf(context.db, request);
  const outlines = { removed: new Outline(from, to), added: new Outline(from + shiftOf(action), to + shiftOf(action)) };
  let readings = 0;
  await context.db.snapshot(async (tx) => {
    for await (const step of changesIn(tx, spans, action, context)) {
      readings = step.readings;
      for (const side of ['removed', 'added'] as const)
        for (const part of step[side]) if (part.series === spans[0]?.series) outlines[side].add(part);
    }
  }, LONG_TRANSACTION_MS);
  return { id: null, readings, before: outlines.removed.points, after: outlines.added.points };
}
