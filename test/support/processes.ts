import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { defer } from './cleanup.ts';
import { until } from './wait.ts';

export const SHIPPED_CLI = join(PACKAGE_ROOT, 'dist/src/cli/main.js');
/** The benchmark and the fault runner start what is shipped. */
export const CLI = process.env.VITEST ? join(PACKAGE_ROOT, 'dist/bundle/main.js') : SHIPPED_CLI;

const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(WIRELOOM_|DATABASE_URL|REDIS_URL|MQTT_URL)/.test(name),
);

export interface Options {
  env?: Record<string, string | number | undefined>;
  cwd?: string;
  input?: string | Uint8Array;
  account?: { uid?: number; gid?: number };
  /** What ends it with the test. */
  endSignal?: NodeJS.Signals;
}

/** A child process that ends with the test, and can be killed and started again. */
export class Child {
  stdout = '';
  stderr = '';
  process;
  exited: Promise<number | null>;

  constructor(
    readonly command: string[],
    readonly options: Options = {},
  ) {
    this.start();
    defer(() => this.stop(options.endSignal));
  }

  get running() {
    return this.process.pid !== undefined && this.process.exitCode === null && this.process.signalCode === null;
  }

  start() {
    const { env, cwd, input, account } = this.options;
    const [program, ...args] = this.command;
    const base = { ...Object.fromEntries(inherited), PATH: `${process.env.PATH}:/usr/sbin` };
    this.stdout = '';
    this.process = spawn(program, args, { env: { ...base, ...env }, cwd, ...account });
    for (const name of ['stdout', 'stderr']) {
      this.process[name].setEncoding('utf8').on('data', (text) => {
        this[name] += text;
        // The cause of a 500 is only in the log.
        if (text.includes('"stack":')) console.error(text);
      });
    }
    this.process.stdin.on('error', () => {}).end(input);
    this.exited = new Promise((resolve) => {
      this.process.on('close', resolve).on('error', (error) => {
        this.stderr += `${program} is needed, and cannot be run: ${error.message}`;
        resolve(127);
      });
    });
  }

  /** Waits for a condition, and fails at once if the process ends first. */
  async ready(check: () => unknown) {
    const ended = this.exited.then(() => false);
    let over = false;
    const reached = await Promise.race([
      until(async () => over || (await check()), 80_000).then(
        () => true,
        () => false,
      ),
      ended,
    ]);
    over = true;
    if (!reached) throw new Error(`${this.command.join(' ')} did not get ready:\n${this.stdout}${this.stderr}`);
    return this;
  }

  async says(pattern: RegExp) {
    await this.ready(() => pattern.test(this.stdout + this.stderr));
    return pattern.exec(this.stdout + this.stderr);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    if (this.running) this.process.kill(signal);
    return this.exited;
  }

  kill() {
    return this.stop('SIGKILL');
  }
}

export const wireloom = (args: string[], options?: Options) => new Child([process.execPath, CLI, ...args], options);

export async function finished(child: Child) {
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

export const runCli = (args: string[], options?: Options) => finished(wireloom(args, options));

/** Runs a program that has to succeed, and gives its output. */
export async function run(command: string[], options?: Options) {
  const { code, stdout, stderr } = await finished(new Child(command, options));
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

const given = new Set();
/** Each worker has ports of its own. */
const FIRST_PORT = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 5) * 4400;

/** Below the range that the system hands out, so that it stays free while its process restarts. */
export async function freePort(): Promise<number> {
  const port = FIRST_PORT + Math.floor(Math.random() * 4400);
  const server = createServer().listen(port, '127.0.0.1');
  const free = await once(server, 'listening').then(
    () => once(server.close(), 'close'),
    () => false,
  );
  if (!free || given.has(port)) return freePort();
  given.add(port);
  return port;
}
