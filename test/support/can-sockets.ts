import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from './cleanup.ts';
import { run } from './processes.ts';

/** Debian's candump and cansend on a stand-in for the kernel's CAN. A process finds them on `env.PATH`. */
export async function canUtils() {
  const folder = scratch();
  const [bin, library] = [join(folder, 'bin'), join(folder, 'can.so')];
  mkdirSync(bin);
  await run(['cc', '-shared', '-fPIC', '-o', library, join(import.meta.dirname, 'can-sockets.c')]);
  for (const name of ['candump', 'cansend']) {
    const program = (await run(['sh', '-c', `command -v ${name}`])).trim();
    writeFileSync(join(bin, name), `#!/bin/sh\nFAKE_CAN=${folder} LD_PRELOAD=${library} exec ${program} "$@"\n`, {
      mode: 0o755,
    });
  }
  return {
    folder,
    env: { PATH: `${bin}:${process.env.PATH}` },
    send: (frame) => run([join(bin, 'cansend'), 'can0', frame]),
  };
}
