import type { CanFrame } from '../can/frame.ts';

export interface Signal {
  name: string;
  /** Its name, behind its message's where another message has a signal of that name too. */
  metric: string;
  line: number;
  /** As the file counts: the lowest bit of a little-endian signal, and the highest of a big-endian one. */
  start: number;
  length: number;
  bigEndian: boolean;
  type: 'unsigned' | 'signed' | 'float' | 'text';
  scale: number;
  offset: number;
  /** Left out where the file gives none, which it writes as [0|0]. */
  range?: [min: number, max: number];
  unit: string;
  /** Its value table, by the raw value. */
  labels?: Map<Raw, string>;
  /** It is there only while that signal has a raw value in one of these ranges. */
  multiplexed?: { by: Signal; ranges: [low: number, high: number][] };
  /** Raw. */
  startValue?: number;
  spn?: number;
}

/** A bigint only where a double would round it. */
export type Raw = number | bigint;

export const narrowed = (value: bigint): Raw => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

export interface DbcMessage {
  name: string;
  line: number;
  id: number;
  extended: boolean;
  /** In bytes. */
  length: number;
  fd?: CanFrame['fd'];
  /** The file calls it a J1939 parameter group. */
  j1939: boolean;
  cycleMs?: number;
  signals: Signal[];
}

export interface Database {
  messages: DbcMessage[];
}

/** Something about one line of a DBC file. */
export interface Remark {
  line: number;
  message: string;
}

export class DbcError extends Error implements Remark {
  readonly line: number;

  constructor(line: number, message: string) {
    super(message);
    this.line = line;
  }
}

/** Whether a frame holds the signal, by the raw values of the multiplexers above it. */
export function isPresent({ multiplexed }: Signal, rawOf: (multiplexer: Signal) => Raw | undefined): boolean {
  if (!multiplexed) return true;
  if (!isPresent(multiplexed.by, rawOf)) return false;
  const raw = rawOf(multiplexed.by);
  return raw !== undefined && multiplexed.ranges.some(([low, high]) => raw >= low && raw <= high);
}
