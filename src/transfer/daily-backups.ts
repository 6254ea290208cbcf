import { mkdirSync, readdirSync, rmSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DAY_MS, HOUR_MS } from '../base/duration.ts';
import { messageOf } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { Settings } from '../platform/settings.ts';
import { repeat } from '../platform/timing.ts';
import { writeBackupFile } from './backup.ts';

const LOOK_MS = 10_000;
const RETRY_MS = HOUR_MS;
const DISK_LOOK_MS = 100;
/** Postgres needs this for its log, whatever else the disk has. */
const RESERVE_BYTES = 64 * 1024 * 1024;
const NAME = /^wireloom-\d{8}T\d{6}Z\.gz(\.partial)?$/;

/** The backups that the embedded backend makes by itself. */
export class DailyBackups {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #folder: string;
  readonly #keep: number;
  #failedAt: number | undefined;
  #stopping = false;

  constructor(db: Database, clock: Clock, { dataDir, keepBackups }: Settings) {
    this.#clock = clock;
    this.#db = db;
    this.#folder = join(dataDir, 'backups');
    this.#keep = keepBackups;
  }

  get failed(): boolean {
    return this.#failedAt !== undefined;
  }

  /** Of the latest; undefined while there is none. One that is dated ahead does not count. */
  get ageMs(): number | undefined {
    const ages = this.#files().whole.map((path) => Date.now() - statSync(path).mtimeMs);
    return ages.filter((age) => age > -LOOK_MS).sort((a, b) => a - b)[0];
  }

  /** The result stops it, and gives up a backup that is under way. */
  start(warn: (message: string) => void): () => Promise<void> {
    const stop = repeat(
      LOOK_MS,
      () => this.#backUpIfDue(),
      (error) => {
        if (this.#stopping) return;
        this.#failedAt = performance.now();
        warn(`the daily backup has failed, and is tried again in an hour: ${messageOf(error)}`);
      },
    );
    return () => {
      this.#stopping = true;
      return stop();
    };
  }

  async #backUpIfDue(): Promise<void> {
    if (this.#failedAt && performance.now() - this.#failedAt < RETRY_MS) return;
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    if ((this.ageMs ?? DAY_MS) < DAY_MS) return;
    const { whole, partial } = this.#files();
    for (const path of partial) rmSync(path);
    let lookedAt = Number.NEGATIVE_INFINITY;
    await writeBackupFile(
      this.#db,
      join(this.#folder, `wireloom-${iso(this.#clock.now()).replace(/[-:]|\.\d+/g, '')}.gz`),
      (bytes) => {
        if (this.#stopping) throw new Error('the backend is stopping');
        if (performance.now() - lookedAt < DISK_LOOK_MS) return;
        lookedAt = performance.now();
        const { bavail, bsize } = statfsSync(this.#folder);
        if (bavail * bsize < bytes + RESERVE_BYTES) throw new Error('it would take more than half of the free disk');
      },
    );
    this.#failedAt = undefined;
    for (const path of whole.reverse().slice(this.#keep - 1)) rmSync(path);
  }

  /** Oldest first. Other files in the folder are the user's. */
  #files(): Record<'whole' | 'partial', string[]> {
    const names = statSync(this.#folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(this.#folder) : [];
    const paths = names
      .filter((name) => NAME.test(name))
      .sort()
      .map((name) => join(this.#folder, name));
    return {
      whole: paths.filter((path) => path.endsWith('.gz')),
      partial: paths.filter((path) => !path.endsWith('.gz')),
    };
  }
}
