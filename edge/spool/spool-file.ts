import * as fs from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../../src/base/errors.ts';
import { Sqlite, type Statement } from './sqlite.ts';

/** Each entry takes the file to the next format version. A released one is never edited. */
const MIGRATIONS = [
  `CREATE TABLE stream (id TEXT PRIMARY KEY, clock_offset INTEGER NOT NULL, synced INTEGER NOT NULL,
     boot TEXT, booted_at INTEGER NOT NULL);
   CREATE TABLE batch (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, seq INTEGER NOT NULL,
     count INTEGER NOT NULL, first_time INTEGER NOT NULL, last_time INTEGER NOT NULL, bytes INTEGER NOT NULL,
     kept INTEGER NOT NULL, crc INTEGER NOT NULL, records TEXT NOT NULL);
   CREATE INDEX batch_place ON batch (stream, seq);
   CREATE TABLE gap (reason TEXT NOT NULL, stream TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
     first_time INTEGER NOT NULL, last_time INTEGER NOT NULL);
   CREATE TABLE journal (n INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, report TEXT);
   CREATE TABLE device (name TEXT PRIMARY KEY, memory TEXT NOT NULL);`,
  // Spares each commit two pages: the index's, and the sequence's, which is written only while ids exceed it.
  // From this format on, `records` may also be a blob: the same text, deflated.
  `DROP INDEX batch_place;
   DELETE FROM sqlite_sequence WHERE name = 'batch';
   INSERT INTO sqlite_sequence VALUES ('batch', 9007199254740991);`,
  // From this format on, `batch` also holds acknowledged rows. `gone` counts a stream's first records that have left it.
  `ALTER TABLE batch RENAME COLUMN kept TO pinned;
   ALTER TABLE batch ADD COLUMN packed INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE stream ADD COLUMN gone INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE stream ADD COLUMN gone_from INTEGER;
   ALTER TABLE stream ADD COLUMN gone_to INTEGER;`,
];

const FILE = 'spool.db';
/** Of a new file. A commit writes whole pages, and at the least size they mostly share one block of the disk. */
const PAGE_BYTES = 512;
const RESERVE_BYTES = 2 * 1024 * 1024;
const DAMAGED_FILES_KEPT = 2;

export const isCorruption = (error: unknown): boolean => /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error));

/** The files of a spool folder: the database, a lock, and a reserve of disk space. */
export class SpoolFile {
  readonly #dir: string;
  readonly #exclusive: boolean;
  readonly #lock: Sqlite;
  #db: Sqlite | undefined;

  /** An `exclusive` one cannot be read by others while it is open, and needs no shared index, which the system keeps writing to the disk. */
  constructor(dir: string, exclusive = false) {
    this.#dir = dir;
    this.#exclusive = exclusive;
    try {
      fs.mkdirSync(dir, { recursive: true });
      // The system frees SQLite's lock however the process ends, which a file with a process id in it cannot promise.
      this.#lock = lock(join(dir, 'lock'));
    } catch (error) {
      if (codeOf(error) === 'SQLITE_BUSY')
        throw new UserError(`another agent is using the spool in ${dir}; stop it, or change spool.dir`);
      throw new UserError(`cannot use the spool folder ${dir} (${messageOf(error)}); change spool.dir`);
    }
  }

  /** Opens the database when it is first needed. */
  get db(): Sqlite {
    this.#db ??= this.#open();
    return this.#db;
  }

  sql<Row = unknown>(text: string): Statement<Row> {
    return this.db.sql(text);
  }

  /** For changes that a power cut may undo. The next synced commit makes them last. */
  unsynced(work: () => void): void {
    this.db.exec('PRAGMA synchronous = NORMAL');
    try {
      work();
    } finally {
      this.db.exec('PRAGMA synchronous = FULL');
    }
  }

  /** Moves a damaged database out of the way, and gives its new name. */
  setAside(): string {
    this.#disconnect();
    const name = `damaged-${Date.now()}.db`;
    for (const suffix of ['', '-wal']) {
      const path = join(this.#dir, FILE + suffix);
      if (fs.existsSync(path)) fs.renameSync(path, join(this.#dir, name + suffix));
    }
    fs.rmSync(join(this.#dir, `${FILE}-shm`), { force: true });
    const others = fs.readdirSync(this.#dir).filter((file) => /^damaged-\d+\.db$/.test(file) && file !== name);
    for (const old of others
      .sort()
      .reverse()
      .slice(DAMAGED_FILES_KEPT - 1)) {
      for (const suffix of ['', '-wal']) fs.rmSync(join(this.#dir, old + suffix), { force: true });
    }
    return name;
  }

  /** A value that was saved under a name. Devices' settings have their names, and the spool's own have a space. */
  recall<Value>(name: string): Value | undefined {
    const row = this.sql<{ memory: string }>('SELECT memory FROM device WHERE name = ?').get(name);
    return row && JSON.parse(row.memory);
  }

  save(name: string, value: unknown): void {
    this.sql('REPLACE INTO device VALUES (?, ?)').run(name, JSON.stringify(value));
  }

  get freeDiskBytes(): number {
    const { bavail, bsize } = fs.statfsSync(this.#dir);
    return bavail * bsize;
  }

  /** Deleting rows takes disk space too, so some is held back for the day the disk is full. False if there is none. */
  holdReserve(): boolean {
    const path = join(this.#dir, 'reserve');
    try {
      if (fs.existsSync(path)) return true;
      if (this.freeDiskBytes < 2 * RESERVE_BYTES) return false;
      fs.writeFileSync(path, Buffer.alloc(RESERVE_BYTES, 1));
      return true;
    } catch {
      this.freeReserve();
      return false;
    }
  }

  freeReserve(): void {
    try {
      fs.unlinkSync(join(this.#dir, 'reserve'));
    } catch {
      // It is gone already, or the disk takes no changes at all.
    }
  }

  close(): void {
    this.#disconnect();
    this.#lock.close();
  }

  #disconnect(): void {
    this.#db?.release();
    this.#db?.close();
    this.#db = undefined;
  }

  #open(): Sqlite {
    const db = new Sqlite(join(this.#dir, FILE), 100);
    try {
      if (this.#exclusive) db.exec('PRAGMA locking_mode = EXCLUSIVE');
      const version = db.pragma('user_version');
      if (version > MIGRATIONS.length) {
        throw new UserError(
          `the spool in ${this.#dir} has format ${version}, from a newer release; nothing was changed, upgrade the agent`,
        );
      }
      if (version === 0) db.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL`);
      // Checkpoints are made by hand, because SQLite's own keep quiet about a full disk.
      db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0;
        PRAGMA cache_size = -2000; PRAGMA journal_size_limit = ${RESERVE_BYTES}`);
      const missing = MIGRATIONS.slice(version).join('');
      if (missing) db.transaction(() => db.exec(`${missing} PRAGMA user_version = ${MIGRATIONS.length}`));
      return db;
    } catch (error) {
      db.close();
      throw error;
    }
  }
}

function lock(path: string): Sqlite {
  // Only a damaged disk puts anything into this file, and SQLite would then refuse it.
  if (fs.statSync(path, { throwIfNoEntry: false })?.size) fs.truncateSync(path);
  const db = new Sqlite(path);
  try {
    db.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}
