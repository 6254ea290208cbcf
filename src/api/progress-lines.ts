import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { FastifyError, FastifyReply } from 'fastify';
import { UserError } from '../base/errors.ts';
import { problemBody } from './problem.ts';
import { flag } from './route.ts';

/** Hears how many of something are done. It may throw, to end the work. */
export type Progress = (count: number, of: string) => void;

export const progressKey = flag
  .optional()
  .describe('Answer in JSON Lines: `{count, of}` while it works, and last `{outcome}` or `{problem}`');

const EVERY_MS = 200;

/**
 * Answers with a line of JSON for each step of the work. The status has left by its end, so the last line tells that.
 * Work that is `onlyForTheReader` ends at its next step once that has gone.
 */
export async function sendProgress(
  reply: FastifyReply,
  work: (progress: Progress) => Promise<object>,
  onlyForTheReader = false,
): Promise<void> {
  const lines = new PassThrough();
  const line = (content: object): string => `${JSON.stringify(content)}\n`;
  let told = { at: 0, of: '' };
  const progress: Progress = (count, of) => {
    if (lines.destroyed && onlyForTheReader) throw new UserError('nobody waits for the answer');
    if (lines.writableNeedDrain || (of === told.of && performance.now() - told.at < EVERY_MS)) return;
    told = { at: performance.now(), of };
    lines.write(line({ count, of }));
  };
  void reply.type('application/x-ndjson').header('x-accel-buffering', 'no').send(lines);
  const last = await work(progress).then(
    (outcome) => ({ outcome }),
    (error: FastifyError) => ({ problem: problemBody(error, reply.request) }),
  );
  lines.end(line(last));
  await finished(reply.raw).catch(() => {});
}
