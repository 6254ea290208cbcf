import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

/** An import reads its file more than once, which neither an upload, a pipe nor an archive allows. */
export async function withScratch<Result>(work: (folder: string) => Promise<Result>): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), 'wireloom-import-'));
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** Gives the path of the new file. */
export async function saveIn(folder: string, name: string, bytes: AsyncIterable<Buffer>): Promise<string> {
  const path = join(folder, name);
  await pipeline(bytes, createWriteStream(path));
  return path;
}
