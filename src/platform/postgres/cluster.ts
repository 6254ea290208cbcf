import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, UserError } from '../../base/errors.ts';
import { type Account, accountFor, MAJOR, programsFor } from './programs.ts';

const USER = 'wireloom';
const PASSWORD_FILE = 'wireloom.password';
const LOG_LIMIT = 10 * 1024 * 1024;
const TUNING = [
  'shared_buffers=256MB',
  'max_wal_size=2GB',
  'checkpoint_timeout=15min',
  'max_locks_per_transaction=256',
  'work_mem=16MB',
];

/** Postgres cannot go on without room for one more file of its log. */
const WAL_FILE_BYTES = 16 * 1024 * 1024;

export function diskProblem(dir: string): string | undefined {
  const { bavail, bsize } = fs.statfsSync(dir);
  return bavail * bsize < WAL_FILE_BYTES ? `the disk of ${dir} is full; make room on it` : undefined;
}

/** The files of the embedded Postgres, and the programs that work on them. */
export class Cluster {
  readonly dir: string;
  readonly logFile: string;
  readonly #account: Account;
  #programs: string | undefined;

  constructor(dataDir: string) {
    this.dir = join(dataDir, 'postgres');
    this.logFile = join(dataDir, 'postgres.log');
    try {
      fs.mkdirSync(dataDir, { recursive: true, mode: 0o700 });
      fs.accessSync(dataDir, fs.constants.W_OK);
      if (this.exists) fs.accessSync(this.dir, fs.constants.W_OK);
    } catch (error) {
      throw new UserError(
        `cannot use the data folder (${messageOf(error)}); set WIRELOOM_DATA_DIR to one you can write to`,
      );
    }
    this.#account = accountFor(this.dir);
  }

  get exists(): boolean {
    return fs.existsSync(this.dir);
  }

  /** The folder of Postgres's programs. */
  get programs(): string {
    this.#programs ??= programsFor(this.#account);
    return this.#programs;
  }

  url(port: number): string {
    return `postgres://${USER}:${this.#read(PASSWORD_FILE)}@127.0.0.1:${port}/postgres`;
  }

  /** Builds the cluster under another name first, so that an interrupted start leaves no half of one. */
  async create(): Promise<void> {
    const draft = fs.mkdtempSync(`${this.dir}-new-`);
    const password = randomBytes(24).toString('hex');
    try {
      fs.mkdirSync(join(draft, 'data'), { mode: 0o700 });
      fs.writeFileSync(join(draft, PASSWORD_FILE), password, { mode: 0o600, flush: true });
      this.#handOver(draft);
      const data = join(draft, 'data');
      const flags = ['--auth=scram-sha-256', '--encoding=UTF8', '--locale=C', `--username=${USER}`];
      await promisify(execFile)(
        join(this.programs, 'initdb'),
        [`--pgdata=${this.#pathFromInside(data)}`, `--pwfile=../${PASSWORD_FILE}`, ...flags],
        { ...this.#account, cwd: data, env: {} },
      );
      fs.renameSync(join(draft, PASSWORD_FILE), join(data, PASSWORD_FILE));
      fs.renameSync(data, this.dir);
    } catch (error) {
      if (!this.exists) throw new UserError(`cannot create the embedded database: ${messageOf(error)}`);
    } finally {
      fs.rmSync(draft, { recursive: true, force: true });
    }
  }

  /** The server that the lock file names, if that process still is one. */
  server(): { pid: number; port: number } | undefined {
    const [pid, , , port] = (this.#read('postmaster.pid') ?? '').split('\n').map(Number);
    return pid && port && this.#isServer(pid) ? { pid, port } : undefined;
  }

  spawn(port: number, tuning = TUNING): ChildProcess {
    const major = this.#read('PG_VERSION');
    if (major !== MAJOR) {
      throw new UserError(`${this.dir} is from Postgres ${major} and this release has ${MAJOR}; nothing was changed`);
    }
    // Postgres would take a zombie, or a stranger with the old process id, for a living server.
    if (this.#lockIsStale()) fs.rmSync(join(this.dir, 'postmaster.pid'), { force: true });
    if (fs.statSync(this.dir).uid === 0) this.#handOver(this.dir);
    fs.chmodSync(this.dir, 0o700);
    const large = (fs.statSync(this.logFile, { throwIfNoEntry: false })?.size ?? 0) > LOG_LIMIT;
    const log = fs.openSync(this.logFile, large ? 'w' : 'a', 0o600);
    const settings = [`port=${port}`, 'listen_addresses=127.0.0.1', 'unix_socket_directories=', ...tuning];
    const child = spawn(
      join(this.programs, 'postgres'),
      ['-D', this.#pathFromInside(this.dir), ...settings.flatMap((setting) => ['-c', setting])],
      // In a process group of its own, so that Ctrl-C leaves it running until the backend has drained.
      { ...this.#account, cwd: this.dir, env: {}, detached: true, stdio: ['ignore', log, log] },
    );
    fs.closeSync(log);
    return child;
  }

  #lockIsStale(): boolean {
    const pid = Number.parseInt(this.#read('postmaster.pid') ?? '', 10);
    return pid > 0 && !this.#isServer(pid);
  }

  #isServer(pid: number): boolean {
    try {
      process.kill(pid, 0);
      if (process.platform !== 'linux') return true;
      if (!fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('postgres')) return false;
    } catch {
      return false;
    }
    try {
      return fs.readlinkSync(`/proc/${pid}/cwd`) === fs.realpathSync(this.dir);
    } catch {
      // Root in a container may not look there.
      return true;
    }
  }

  /** The account may not pass through the folders above (say, /root), but it can use the one it was started in. */
  #pathFromInside(dir: string): string {
    return this.#account.uid && process.platform === 'linux' ? '/proc/self/cwd' : dir;
  }

  #handOver(dir: string): void {
    const { uid, gid } = this.#account;
    if (uid) execFileSync('chown', ['-R', `${uid}:${gid}`, dir]);
  }

  #read(name: string): string | undefined {
    try {
      return fs.readFileSync(join(this.dir, name), 'utf8').trim();
    } catch {
      return undefined;
    }
  }
}
