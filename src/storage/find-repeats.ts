import { rows, type Transaction } from '../platform/database.ts';
import type { Reading } from './reading.ts';

/** The `ord` of a reading with `nanos` is those, times this, plus its place among the values of that instant. */
const PLACES = 2048;

const STORED_VALUES = `
  SELECT n, r.value, r.text FROM unnest($1::int[], $2::float8[], $3::int[]) WITH ORDINALITY i (series, ms, first, n)
  CROSS JOIN LATERAL (
    SELECT value, text FROM reading
    WHERE series_id = i.series AND time = to_timestamp(i.ms / 1000) AND ord BETWEEN i.first AND i.first + ${PLACES - 1}
    LIMIT ${PLACES}) r`;

/**
 * Of readings with `nanos`, gives those whose series has their value at their instant already, in the table or earlier
 * in the list. The others get their `ord`. The caller has to keep other writers of these series out.
 */
export async function findRepeats(tx: Transaction, readings: Reading[]): Promise<Set<Reading>> {
  const instants = new Map<string, Reading[]>();
  for (const reading of readings) {
    const key = `${reading.series} ${reading.time} ${reading.nanos}`;
    if (!instants.get(key)?.push(reading)) instants.set(key, [reading]);
  }
  const groups = [...instants.values()] as [Reading, ...Reading[]][];
  const firstOrd = ({ nanos = 0 }: Reading): number => nanos * PLACES;
  const stored = await rows<{ n: number; value: number; text: string | null }>(
    tx,
    STORED_VALUES,
    groups.map(([{ series }]) => series),
    groups.map(([{ time }]) => time),
    groups.map(([reading]) => firstOrd(reading)),
  );
  const taken = groups.map(() => new Set<Reading['value']>());
  for (const { n, value, text } of stored) taken[n - 1]?.add(text ?? value);
  const repeats = new Set<Reading>();
  for (const [index, values] of taken.entries()) {
    for (const reading of groups[index] ?? []) {
      if (values.has(reading.value)) repeats.add(reading);
      reading.ord = firstOrd(reading) + Math.min(values.size, PLACES - 1);
      values.add(reading.value);
    }
  }
  return repeats;
}
