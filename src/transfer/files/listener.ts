import type { Row } from './source/row.ts';

/** It may throw, to end the work. */
export type Progress = (
  count: number,
  of: 'rows unpacked' | 'rows checked' | 'readings read' | 'readings to compare' | 'readings stored',
) => void;

/** Hears what comes up while a file is read, besides its readings. */
export interface Listener {
  badRow(row: Pick<Row, 'line' | 'sheet'>, reason: string): void;
  warning(message: string): void;
  progress: Progress;
}
