import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { codeOf, UserError } from '../../../base/errors.ts';
import type { Listener } from '../listener.ts';
import { listed, option } from '../messages.ts';
import type { Upload } from './decompress.ts';
import type { Row } from './row.ts';
import type { Note, Task } from './workbook-thread.ts';

/** Enough for a full sheet whose times are text. Rows stream, but a workbook's distinct texts are read at once. */
const MAX_HEAP_MB = 1024;

/** Workbooks take turns, so that a process needs that memory only once. */
let lastTurn: Promise<void> = Promise.resolve();

/** A thread keeps the backend answering meanwhile, and takes its memory with it when it ends. */
function convert(task: Task, listener: Listener): Promise<void> {
  const thread = new Worker(new URL('./workbook-thread.js', import.meta.url), {
    workerData: task,
    resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
  });
  return new Promise((resolve, reject) => {
    const tell = (rows: number): void => {
      try {
        listener.progress(rows, 'rows unpacked');
      } catch (error) {
        reject(error);
        void thread.terminate();
      }
    };
    thread.on('message', (note: Note) => {
      if ('rows' in note) tell(note.rows);
      else if ('invalid' in note) reject(new UserError(note.invalid));
      else if (note.hidden.length > 0)
        listener.warning(`hidden sheets were not imported: ${listed(note.hidden)}; ${option('sheet')} takes one`);
    });
    thread.on('error', (error) =>
      reject(
        codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY'
          ? new UserError('the workbook holds more text than fits into 1 GiB of memory; save its sheets as CSV')
          : error,
      ),
    );
    thread.on('exit', () => resolve());
  });
}

/** Gives a way to go through the rows of a workbook's sheets, as often as needed. */
export async function openWorkbook(
  { path, scratch, limit }: Upload,
  sheet: string | undefined,
  listener: Listener,
): Promise<() => AsyncGenerator<Row>> {
  const to = join(scratch, 'rows');
  const converted = lastTurn.then(() => convert({ from: path, to, limit, sheet }, listener));
  lastTurn = converted.catch(() => {});
  await converted;
  return async function* () {
    let rest = '';
    for await (const chunk of createReadStream(to, 'utf8')) {
      const lines: string[] = (rest + chunk).split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) yield JSON.parse(line);
    }
  };
}
