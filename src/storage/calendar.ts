import { YEAR_2000 } from '../base/time.ts';

/** Every time zone in use is a whole number of these off UTC, so calendar buckets can be made of them. */
export const QUARTER_MS = 15 * 60_000;

export const quarterOf = (time: number): number => Math.floor(time / QUARTER_MS) * QUARTER_MS;

/** The calendar month in UTC. All before 2000, where unset clocks live, is one month. */
export function monthOf(time: number): { from: number; to: number } {
  if (time < YEAR_2000) return { from: 0, to: YEAR_2000 };
  const date = new Date(time);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
  return { from: Date.UTC(year, month), to: Date.UTC(year, month + 1) };
}
