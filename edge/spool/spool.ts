import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { codeOf, messageOf, UserError } from '../../src/base/errors.ts';
import type { KeptRecords, KeptStream, Range, SpoolState } from '../../src/contract/messages.ts';
import type { GatewayRecord } from '../../src/contract/records.ts';
import type { RunClock } from '../clock.ts';
import { Deadline } from '../deadline.ts';
import { TokenBucket } from '../token-bucket.ts';
import { type Chunk, chunkOf, Pending } from './pending.ts';
import { DROP_BYTES, type RowRun, Rows } from './rows.ts';
import { isCorruption, SpoolFile } from './spool-file.ts';
import { Streams } from './streams.ts';
import { COUNTERS_COMMIT_MS, URGENCY, type Urgency, urgencyOf } from './urgency.ts';

export interface SpoolOptions {
  dir: string;
  maxSize: number;
  /** How long records gather in memory. */
  commitEvery?: number;
  /** How long acknowledged records stay. */
  keep?: number;
}

export interface CommittedRow {
  id: number;
  urgency: Urgency;
}

const COMMIT_AFTER_MS = 25;
const COMMIT_AT_LENGTH = 256 * 1024;
/** From this `commitEvery` on, the card matters more than the processor: all rows are packed, and the file is not shared. */
const SPARING_FROM_MS = 1000;
/** A crash sends acknowledged rows again, up to this much. */
const SAVE_KEPT_AT_BYTES = 64 * 1024;
/** Free pages are soon used again, so they go back to the disk only beyond this share of the file. */
const FREE_SHARE = 1 / 8;
const CHECKPOINT_AT_BYTES = 512 * 1024;
/** The pages that even the smallest commit writes. */
const COMMIT_BYTES = 4 * 1024;
const KEPT_SINCE = 'kept since';
const RETRY_MS = 250;
const FULL_DISK_RECHECK_MS = 30_000;

/**
 * Keeps records on disk until the backend names them, and for a while after that. No trouble with the disk makes it throw.
 * It emits `committing` while records can still go along, `replaced` after a damaged file, and `lost` when records are gone that may have described devices.
 */
export class Spool extends EventEmitter<{ committing: []; committed: [CommittedRow[]]; replaced: []; lost: [] }> {
  readonly #maxSize: number;
  readonly #commitEvery: number;
  readonly #keep: number;
  readonly #clock: RunClock;
  readonly #log: Logger;
  readonly #file: SpoolFile;
  readonly #rows: Rows;
  readonly #streams: Streams;
  readonly #pending = new Pending();
  readonly #notes = new Map<string, unknown>();
  readonly #nextCommit = new Deadline(() => this.commit());
  /** Faults are committed ahead of their time, but not so often that a stream of them wears the card. */
  readonly #earlyCommits = new TokenBucket(10, 60_000);
  #hurried = false;
  /** A gap is told when the backend answers again; until then it may still grow. */
  #gapsDue = false;
  /** Until the rows up to this one are acknowledged, the backend cannot tell what is lost. */
  #unsettledId = 0;
  #nextSeq = 0;
  #uncheckpointed = 0;
  /** Set while the disk is what limits the spool. */
  #fullDisk: { room: number; since: number } | undefined;
  #problem = '';
  #overflowing = false;
  #closed = false;

  constructor({ dir, maxSize, commitEvery = COMMIT_AFTER_MS, keep = 0 }: SpoolOptions, clock: RunClock, log: Logger) {
    super();
    this.#maxSize = maxSize;
    this.#commitEvery = commitEvery;
    this.#keep = keep;
    this.#clock = clock;
    this.#log = log;
    const sparing = commitEvery >= SPARING_FROM_MS;
    this.#file = new SpoolFile(dir, sparing);
    this.#rows = new Rows(this.#file, sparing);
    this.#streams = new Streams(this.#file, clock);
    this.#streams.begin();
    try {
      this.#load();
    } catch (error) {
      this.#file.close();
      throw error instanceof UserError
        ? error
        : new UserError(`cannot use the spool in ${dir} (${messageOf(error)}); check the disk`);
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
    else this.#commitWithin(this.#delayOf(urgencyOf(record)));
  }

  recall<Value>(name: string): Value | undefined {
    if (this.#notes.has(name)) return this.#notes.get(name) as Value;
    return this.#quietly(() => this.#file.recall<Value>(name));
  }

  /** Saves a value under a name at once. */
  remember(name: string, value: unknown): void {
    this.#quietly(() => this.#file.save(name, value));
  }

  /** Saves a value under a name in the same transaction as the next record, so that no crash parts the two. */
  note(name: string, value: unknown): void {
    this.#notes.set(name, value);
  }

  /** These rows are acknowledged. */
  release(ids: Range): void {
    this.#quietly(() => {
      this.#rows.release(ids);
      this.#gapsDue ||= this.#rows.anyGaps();
      if (this.#gapsDue) this.#commitWithin(this.#delayOf(URGENCY.fault));
    });
  }

  /** The rows that are acknowledged. */
  get keptRows(): Range[] {
    return this.#rows.kept.state.ids;
  }

  /** The run from which on this file has accounted for all that was acknowledged. */
  get keptId(): string {
    const known = this.recall<string | null>(KEPT_SINCE);
    if (!known) this.remember(KEPT_SINCE, this.stream);
    return known ?? this.stream;
  }

  /** Undefined if the disk does not say. */
  keptRecords(): KeptRecords | undefined {
    return this.#quietly(() => {
      const { kept } = this.#rows;
      const settled = !this.#rows.anyGaps() && this.#settledId >= Math.max(this.#unsettledId, kept.droppedId);
      return { streams: kept.streams(), settled };
    });
  }

  /** Has the kept rows with these records wait again, and gives their ids. */
  reopen(missing: KeptStream[]): Range[] {
    const reopened = this.#quietly(() => {
      const ids = this.#rows.kept.find(missing);
      if (ids.length > 0) this.#rows.reopen(ids);
      return ids;
    });
    if (reopened?.length) this.#unsettledId = this.lastId;
    return reopened ?? [];
  }

  /** Forgets all that was acknowledged. */
  dropKept(): void {
    this.use((file) => {
      while (this.keptRows.length > 0) this.#tidy(() => this.#rows.kept.drop(DROP_BYTES));
      file.sql('UPDATE stream SET gone = 0').run();
      this.#file.save(KEPT_SINCE, null);
    });
  }

  /** Call it every second or so. Kept rows go when their time is up, or when they take more room than the disk has left. */
  tick(): void {
    // So that no crash loses the correction of this run's times.
    if (this.#streams.unsaved) this.commit();
    const { kept } = this.#rows;
    this.#quietly(() => {
      const [oldest] = this.keptRows[0] ?? [];
      if (oldest === undefined) return;
      const crowded = kept.state.bytes > this.#file.freeDiskBytes;
      const lastId = crowded ? this.lastId : kept.expiredId(this.#keep, () => this.#settledId);
      if (lastId >= oldest) this.#tidy(() => kept.drop(DROP_BYTES, lastId));
      else if (kept.unsavedBytes >= SAVE_KEPT_AT_BYTES) this.#tidy(() => kept.save());
    });
  }

  /** Writes what is waiting, and returns after the fsync. */
  commit(): void {
    if (this.#pending.chunks.length > 0) this.emit('committing');
    this.#nextCommit.cancel();
    this.#hurried = false;
    if (this.#closed || !(this.#pending.chunks.length || this.#gapsDue || this.#streams.unsaved)) return;
    const rows: CommittedRow[] = [];
    try {
      this.use(() => {
        rows.push(...this.#write());
        if (this.#uncheckpointed >= CHECKPOINT_AT_BYTES) this.#checkpoint();
      });
      this.#problem = '';
    } catch (error) {
      this.#complain(error);
      if (/^SQLITE_(FULL|IOERR)/.test(codeOf(error))) this.#makeRoom();
      this.#commitWithin(RETRY_MS);
    }
    this.emit('committed', rows);
  }

  /** Null if none of these rows is left; undefined if the disk does not say. */
  read(ids: Range): (RowRun & { clockOffset: number }) | null | undefined {
    return this.#quietly(() => {
      const run = this.#rows.read(ids);
      return run && { ...run, clockOffset: this.#streams.offsetOf(run.stream) ?? 0 };
    });
  }

  get lastId(): number {
    return this.#rows.lastId;
  }

  /** Whether a row is there and not yet acknowledged. */
  isWaiting(id: number): boolean {
    return this.#quietly(() => this.#rows.isWaiting(id)) === true;
  }

  /** Whether this file surely holds the whole journal of that run. After a reboot it may be an older image of the disk. */
  remembers(stream: string): boolean {
    return this.#quietly(() => this.#streams.ranSinceBoot(stream)) === true;
  }

  state(): SpoolState {
    const { records, bytes } = this.#rows.waiting;
    const oldest = this.#quietly(() => {
      const first = this.#rows.oldest();
      return first && first.time + (this.#streams.offsetOf(first.stream) ?? 0);
    });
    return {
      records: records + this.#pending.records,
      bytes,
      oldest: oldest ?? null,
      maxBytes: Math.floor(this.#room),
    };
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
    if (this.#rows.kept.unsavedBytes > 0) this.#quietly(() => this.#rows.kept.save());
    this.#nextCommit.cancel();
    this.#closed = true;
    this.#file.close();
  }

  #load(): void {
    try {
      this.#rows.load();
      this.#streams.prune();
      this.#unsettledId = this.lastId;
    } catch (error) {
      if (!isCorruption(error)) throw error;
      this.#replace(error);
    }
  }

  #delayOf(urgency: Urgency): number {
    if (urgency === URGENCY.counters) return Math.max(this.#commitEvery, COUNTERS_COMMIT_MS);
    if (urgency >= URGENCY.fault) this.#hurried ||= this.#earlyCommits.take();
    return this.#hurried ? Math.min(this.#commitEvery, COMMIT_AFTER_MS) : this.#commitEvery;
  }

  #commitWithin(ms: number): void {
    if (!this.#closed) this.#nextCommit.within(this.#problem ? Math.max(ms, RETRY_MS) : ms);
  }

  #write(): CommittedRow[] {
    const time = this.#clock.now();
    const { chunks, dropped } = this.#pending;
    const losses: Chunk[] = dropped
      ? [chunkOf({ type: 'gap', time, reason: 'disk-full', records: dropped }, true)]
      : [];
    const rows: CommittedRow[] = [];
    let seq = this.#nextSeq;
    const saved = this.#rows.transaction(() => {
      const gaps = this.#gapsDue ? this.#rows.takeGaps(time, (stream) => this.#streams.offsetOf(stream) ?? 0) : [];
      losses.push(...gaps.map((gap) => chunkOf(gap, true)));
      for (const chunk of [...losses, ...chunks]) {
        rows.push({ id: this.#rows.insert(this.stream, seq, chunk), urgency: chunk.urgency });
        seq += chunk.records.length;
      }
      for (const [name, value] of this.#notes) this.#file.save(name, value);
      this.#trim();
      return this.#streams.save();
    });
    saved();
    this.#uncheckpointed += this.#pending.length + COMMIT_BYTES;
    this.#nextSeq = seq;
    this.#pending.clear();
    this.#notes.clear();
    this.#gapsDue = false;
    if (losses.length > 0) {
      this.#overflowing = false;
      this.#unsettledId = this.lastId;
      queueMicrotask(() => this.emit('lost'));
    }
    return rows;
  }

  /** A transaction on the kept rows, which waits for no fsync. */
  #tidy(work: () => void): void {
    const before = this.#rows.bytes;
    this.#file.unsynced(() => {
      this.#rows.transaction(work);
      this.#uncheckpointed += COMMIT_BYTES + before - this.#rows.bytes;
      if (this.#uncheckpointed >= CHECKPOINT_AT_BYTES) this.#checkpoint();
    });
  }

  /** No row up to this id waits. */
  get #settledId(): number {
    return (this.#rows.oldest()?.id ?? this.lastId + 1) - 1;
  }

  get #room(): number {
    return Math.min(this.#maxSize, this.#fullDisk?.room ?? this.#maxSize);
  }

  #trim(): void {
    if (this.#fullDisk && performance.now() - this.#fullDisk.since > FULL_DISK_RECHECK_MS && this.#file.holdReserve()) {
      this.#fullDisk = undefined;
    }
    const reason = this.#room < this.#maxSize ? 'disk-full' : 'spool-full';
    if (!this.#rows.trim(this.#room, reason) || this.#overflowing) return;
    this.#overflowing = true;
    this.#log.warn(`spool: dropping the oldest records (${reason}); the backend will be told how many`);
  }

  /** Also hands free pages back to the disk. */
  #checkpoint(): void {
    const { db } = this.#file;
    if (this.#fullDisk || db.pragma('freelist_count') > FREE_SHARE * db.pragma('page_count'))
      db.exec('PRAGMA incremental_vacuum(4096)');
    db.exec('PRAGMA wal_checkpoint(PASSIVE)');
    this.#uncheckpointed = 0;
  }

  /** From now on the spool lives in the room it has, less a little. */
  #makeRoom(): void {
    this.#file.freeReserve();
    const room = Math.max(this.#rows.bytes - 2 * CHECKPOINT_AT_BYTES, this.#rows.bytes / 2, 2 * COMMIT_AT_LENGTH);
    this.#fullDisk = { room, since: performance.now() };
    this.#quietly(() => {
      this.#rows.transaction(() => this.#trim());
      this.#checkpoint();
    });
  }

  /** The journal went with the file, so a new stream begins: commands sent to the old one are then not run again. */
  #replace(cause: unknown): void {
    const detail = `${messageOf(cause)}; the file is kept as ${this.#file.setAside()}`.slice(0, 1024);
    this.#log.error(`spool: starting a new one (${detail})`);
    const records = this.#rows.forget() || undefined;
    this.#streams.begin();
    this.#nextSeq = 0;
    this.#pending.add({ type: 'gap', time: this.#clock.now(), reason: 'corrupt', detail, records }, true);
    this.#commitWithin(COMMIT_AFTER_MS);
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
