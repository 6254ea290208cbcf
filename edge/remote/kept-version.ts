import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { digestOf } from '../../src/base/digest.ts';
import { codeOf, messageOf } from '../../src/base/errors.ts';
import { parseMessage } from '../../src/contract/messages.ts';
import { versionNumber } from '../../src/contract/remote-config.ts';
import type { Links } from '../config/read-links.ts';
import { writeDurably } from '../durable-file.ts';
import { readVersion } from './read-version.ts';

const FILE = 'remote-config.json';

const keptSchema = z.object({
  v: z.literal(1),
  gateway: z.string(),
  version: versionNumber,
  digest: z.string(),
  /** Of the links that edge.yaml had when this version came. */
  fileDigest: z.string(),
  yaml: z.string(),
});
export type KeptVersion = Omit<z.infer<typeof keptSchema>, 'v'>;

export const keepVersion = (folder: string, kept: KeptVersion): Promise<void> =>
  writeDurably(join(folder, FILE), JSON.stringify({ v: 1, ...kept }));

/** The last good version, or why it cannot be used; undefined if this gateway has none. */
export async function recallVersion(
  folder: string,
  gateway: string,
): Promise<(KeptVersion & Links) | { problem: string } | undefined> {
  const path = join(folder, FILE);
  try {
    const parsed = parseMessage(keptSchema, await readFile(path, 'utf8'));
    if ('reason' in parsed || digestOf(parsed.message.yaml) !== parsed.message.digest) throw new Error('it is damaged');
    if (parsed.message.gateway !== gateway) return undefined;
    const { links, warnings } = await readVersion(parsed.message.yaml);
    return { ...parsed.message, links, warnings };
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error))) return undefined;
    return { problem: `the version in ${path} cannot be used, so the links of edge.yaml hold: ${messageOf(error)}` };
  }
}
