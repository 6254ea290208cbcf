import { closeSync, openSync, rmSync, statfsSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { defer, openScratch } from './cleanup.ts';
import { run } from './processes.ts';

const asRoot = (...command: string[]) => run(process.getuid() === 0 ? command : ['sudo', '-n', ...command]);
const SIZE = 'size=3g';

/** A folder on a file system of its own, in memory, that can be made full. */
export async function smallDisk() {
  const folder = openScratch();
  const filler = join(folder, 'filler');
  await asRoot('mount', '-t', 'tmpfs', '-o', SIZE, 'tmpfs', folder);
  defer(() => asRoot('umount', '--lazy', folder));
  const resize = (size) => asRoot('mount', '-o', `remount,${size}`, folder);
  return {
    folder,
    async fill() {
      const { blocks, bfree, bsize } = statfsSync(folder);
      await resize(`size=${(blocks - bfree) * bsize + 40 * 2 ** 20}`);
      const file = openSync(filler, 'a');
      try {
        for (const chunk = Buffer.alloc(2 ** 20); ; ) writeSync(file, chunk);
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      } finally {
        closeSync(file);
      }
    },
    async free() {
      await resize(SIZE);
      rmSync(filler);
    },
  };
}
