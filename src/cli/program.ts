import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { Command } from 'commander';
import { codeOf, messageOf } from '../base/errors.ts';
import { VERSION } from '../platform/package.ts';

/** Runs a command and ends the process. Whatever goes wrong becomes one line. */
export async function runProgram(...parts: ((program: Command) => void)[]): Promise<void> {
  const program = new Command('wireloom')
    .description('Readings from serial, RS485 and CAN devices, stored exactly once')
    .version(VERSION)
    .configureOutput({
      outputError: (text, write) => write(`wireloom: ${messageOf(text.replace(/^error: /, ''))}; see --help\n`),
    });
  // Left alone, V8 lets garbage grow to four times the live heap on a machine with memory to spare.
  setFlagsFromString('--heap-growing-percent=60');
  for (const add of parts) add(program);
  // The reader of a pipe, such as `head`, may leave early.
  process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : 1));
  try {
    await program.parseAsync();
  } catch (error) {
    process.stderr.write(`wireloom: ${messageOf(error)}\n`);
    process.exitCode = 1;
  }
  await new Promise((resolve) => process.stdout.write('', resolve));
  process.exit();
}

export async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

/** Resolves at the first signal to stop. Later ones are ignored: under npm, one Ctrl-C arrives twice. */
export function stopSignal(signals = ['SIGINT', 'SIGTERM', 'SIGHUP']): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of signals) process.on(signal, () => resolve());
  });
}
