import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import type { Range, SpoolState } from '../../src/contract/messages.ts';
import { codeOf, Mistake, messageOf } from '../../src/contract/mistake.ts';
import type { GatewayRecord } from '../../src/contract/records.ts';
import type { RunClock } from '../clock.ts';
import { type Batch, Batches } from './batches.ts';
import { type Chunk, chunkOf, Pending } from './pending.ts';
import { isCorruption, SpoolFile } from './spool-file.ts';
import { Streams } from './streams.ts';

export interface SpoolOptions {
  dir: string;
  maxSize: number;
}

const COMMIT_AFTER_MS = 25;
const COMMIT_AT_LENGTH = 256 * 1024;
const CHECKPOINT_AT_BYTES = 512 * 1024;
/** The pages that even the smallest commit writes. */
const COMMIT_BYTES = 16 * 1024;
const FULL_DISK_RECHECK_MS = 30_000;

/**
 * Keeps records on disk until the backend names them. No trouble with the disk makes it throw.
 * It emits `replaced` after a damaged file, and `lost` when records are gone that may have described devices.
 */
export class Spool extends EventEmitter<{ committed: []; replaced: []; lost: [] }> {
  readonly #maxSize: number;
  readonly #clock: RunClock;
  readonly #log: Logger;
  readonly #file: SpoolFile;
  readonly #batches: Batches;
  readonly #streams: Streams;
  readonly #pending = new Pending();
  readonly #notes = new Map<string, unknown>();
  #acknowledged: [stream: string, range: Range][] = [];
  #nextSeq = 0;
  #timer: NodeJS.Timeout | undefined;
  #uncheckpointed = 0;
  /** Set while the disk is what limits the spool. */
  #fullDisk: { room: number; since: number } | undefined;
  #problem = '';
  #overflowing = false;
  #closed = false;

  constructor({ dir, maxSize }: SpoolOptions, clock: RunClock, log: Logger) {
    super();
    this.#maxSize = maxSize;
    this.#clock = clock;
    this.#log = log;
    this.#file = new SpoolFile(dir);
    this.#batches = new Batches(this.#file);
    this.#streams = new Streams(this.#file, clock);
    this.#streams.begin();
    try {
      this.#load();
    } catch (error) {
      this.#file.close();
      throw error instanceof Mistake
        ? error
        : new Mistake(`cannot use the spool in ${dir} (${messageOf(error)}); check the disk`);
    }
    this.#file.holdReserve();
    this.commit();
  }

  get stream(): string {
    return this.#streams.current;
  }

  append(record: GatewayRecord): void {
    this.#pending.add(record);
    if (this.#pending.length >= COMMIT_AT_LENGTH && !this.#problem) this.commit();
    else this.#commitSoon();
  }

  recall<Value>(name: string): Value | undefined {
    return this.#quietly(() => {
      const row = this.#file.sql<{ memory: string }>('SELECT memory FROM device WHERE name = ?').get(name);
      return row && JSON.parse(row.memory);
    });
  }

  /** Saves a value under a name at once. */
  remember(name: string, value: unknown): void {
    this.#quietly(() => this.#save(name, value));
  }

  /** Saves a value under a name in the same transaction as the next record, so that no crash parts the two. */
  note(name: string, value: unknown): void {
    this.#notes.set(name, value);
  }

  /** The records go with the next commit; a crash before that only sends them again. */
  release(stream: string, ranges: Range[]): void {
    for (const range of ranges) this.#acknowledged.push([stream, range]);
    this.#commitSoon();
  }

  /** Writes what is waiting, and returns after the fsync. */
  commit(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#closed || !(this.#pending.chunks.length || this.#acknowledged.length || this.#streams.unsaved)) return;
    try {
      this.use(() => this.#write());
      this.#problem = '';
    } catch (error) {
      this.#complain(error);
      if (/^SQLITE_(FULL|IOERR)/.test(codeOf(error))) this.#makeRoom();
      this.#commitSoon(250);
    }
    this.emit('committed');
  }

  read(afterId: number, lastId: number): (Batch & { clockOffset: number }) | undefined {
    return this.#quietly(() => {
      const batch = this.#batches.read(afterId, lastId);
      return batch && { ...batch, clockOffset: this.#streams.offsetOf(batch.stream) ?? 0 };
    });
  }

  lastId(): number {
    return this.#quietly(() => this.#batches.lastId()) ?? 0;
  }

  /** Whether this file surely holds the whole journal of that run. After a reboot it may be an older image of the disk. */
  remembers(stream: string): boolean {
    return this.#quietly(() => this.#streams.ranSinceBoot(stream)) === true;
  }

  state(): SpoolState {
    const { records, bytes } = this.#batches.totals;
    const oldest = this.#quietly(() => {
      const first = this.#batches.oldest();
      return first && first.time + (this.#streams.offsetOf(first.stream) ?? 0);
    });
    return { records: records + this.#pending.records, bytes, oldest: oldest ?? null };
  }

  /** Runs statements. If they find the file damaged, it is replaced before the error is passed on. */
  use<Result>(work: (file: SpoolFile) => Result): Result {
    if (this.#closed) throw new Error('the spool is closed');
    try {
      return work(this.#file);
    } catch (error) {
      if (isCorruption(error)) this.#replace(error);
      throw error;
    }
  }

  close(): void {
    this.commit();
    clearTimeout(this.#timer);
    this.#closed = true;
    this.#file.close();
  }

  #load(): void {
    try {
      this.#batches.recount();
      this.#streams.prune();
    } catch (error) {
      if (!isCorruption(error)) throw error;
      this.#replace(error);
    }
  }

  #save(name: string, value: unknown): void {
    this.#file.sql('REPLACE INTO device VALUES (?, ?)').run(name, JSON.stringify(value));
  }

  #commitSoon(ms = COMMIT_AFTER_MS): void {
    if (!this.#closed) this.#timer ??= setTimeout(() => this.commit(), ms);
  }

  #write(): void {
    const time = this.#clock.now();
    const { chunks, dropped, length } = this.#pending;
    const losses: Chunk[] = dropped
      ? [chunkOf({ type: 'gap', time, reason: 'disk-full', records: dropped }, true)]
      : [];
    let seq = this.#nextSeq;
    const saved = this.#transaction(() => {
      for (const [stream, range] of this.#acknowledged) this.#batches.release(stream, range);
      // A gap is told when the backend answers again; until then it may still grow.
      const gaps = this.#acknowledged.length
        ? this.#batches.takeGaps(time, (stream) => this.#streams.offsetOf(stream) ?? 0)
        : [];
      losses.push(...gaps.map((gap) => chunkOf(gap, true)));
      for (const chunk of [...losses, ...chunks]) {
        this.#batches.insert(this.stream, seq, chunk);
        seq += chunk.records.length;
      }
      for (const [name, value] of this.#notes) this.#save(name, value);
      this.#trim();
      return this.#streams.save();
    });
    saved();
    this.#nextSeq = seq;
    this.#pending.clear();
    this.#notes.clear();
    this.#acknowledged = [];
    if (losses.length > 0) {
      this.#overflowing = false;
      queueMicrotask(() => this.emit('lost'));
    }
    this.#uncheckpointed += length + COMMIT_BYTES;
    if (this.#uncheckpointed >= CHECKPOINT_AT_BYTES) this.#checkpoint();
  }

  #transaction<Result>(work: () => Result): Result {
    const { totals } = this.#batches;
    try {
      return this.#file.db.transaction(work)();
    } catch (error) {
      this.#batches.totals = totals;
      throw error;
    }
  }

  #trim(): void {
    if (this.#fullDisk && performance.now() - this.#fullDisk.since > FULL_DISK_RECHECK_MS && this.#file.holdReserve()) {
      this.#fullDisk = undefined;
    }
    const room = Math.min(this.#maxSize, this.#fullDisk?.room ?? this.#maxSize);
    const reason = room < this.#maxSize ? 'disk-full' : 'spool-full';
    if (!this.#batches.trim(room, reason) || this.#overflowing) return;
    this.#overflowing = true;
    this.#log.warn(`spool: dropping the oldest records (${reason}); the backend will be told how many`);
  }

  /** Also hands free pages back to the disk. */
  #checkpoint(): void {
    this.#file.db.exec('PRAGMA incremental_vacuum(256)');
    this.#file.db.pragma('wal_checkpoint(PASSIVE)');
    this.#uncheckpointed = 0;
  }

  /** From now on the spool lives in the room it has, less a little. */
  #makeRoom(): void {
    this.#file.freeReserve();
    const room = Math.max(
      this.#batches.totals.bytes - 2 * CHECKPOINT_AT_BYTES,
      this.#batches.totals.bytes / 2,
      2 * COMMIT_AT_LENGTH,
    );
    this.#fullDisk = { room, since: performance.now() };
    this.#quietly(() => {
      this.#transaction(() => this.#trim());
      this.#checkpoint();
    });
  }

  /** The journal went with the file, so a new stream begins: commands sent to the old one are then not run again. */
  #replace(cause: unknown): void {
    const detail = `${messageOf(cause)}; the file is kept as ${this.#file.setAside()}`.slice(0, 1024);
    this.#log.error(`spool: starting a new one (${detail})`);
    const records = this.#batches.totals.records || undefined;
    this.#batches.totals = { records: 0, bytes: 0 };
    this.#streams.begin();
    this.#nextSeq = 0;
    this.#pending.add({ type: 'gap', time: this.#clock.now(), reason: 'corrupt', detail, records }, true);
    this.#commitSoon();
    this.emit('replaced');
    queueMicrotask(() => this.emit('lost'));
  }

  #quietly<Result>(work: () => Result): Result | undefined {
    try {
      return this.use(work);
    } catch (error) {
      this.#complain(error);
      return undefined;
    }
  }

  #complain(error: unknown): void {
    if (this.#problem !== messageOf(error) && !this.#closed) this.#log.error(`spool: ${messageOf(error)}`);
    this.#problem = messageOf(error);
  }
}
