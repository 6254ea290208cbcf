import { iso } from '../base/time.ts';

export interface TimeRange {
  from?: number;
  to?: number;
}

export function sqlBounds({ from, to }: TimeRange): [from: string, to: string] {
  return [from === undefined ? '-infinity' : iso(from), to === undefined ? 'infinity' : iso(to)];
}

export const msSql = (time: string): string => `round(date_part('epoch', ${time}) * 1000)`;
export const timeSql = (ms: string): string => `to_timestamp(${ms}::float8 / 1000)`;
export const isoSql = (time: string): string => `to_char(${time}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;
