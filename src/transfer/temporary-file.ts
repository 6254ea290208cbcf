import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

/** An import reads its file more than once, which neither an upload nor a pipe allows. */
export async function withTemporaryFile<Result>(
  bytes: AsyncIterable<Buffer>,
  work: (file: string) => Promise<Result>,
): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), 'wireloom-import-'));
  try {
    const file = join(folder, 'input.csv');
    await pipeline(bytes, createWriteStream(file));
    return await work(file);
  } finally {
    await rm(folder, { recursive: true });
  }
}
