import { groupBy } from '../contract/group-by.ts';
import { rows, type Transaction } from '../platform/database.ts';
import type { Reading } from './reading.ts';

/** The `ord` of a reading with its own time is its nanoseconds, times this, plus its place among the values of that instant. */
const PLACES = 2048;
/** So many changes under one lagging time are still known when they come again. */
const CHANGES = 16;

const AT_THE_INSTANT = `time = i.time AND ord BETWEEN i.ord AND i.ord + ${PLACES - 1} ORDER BY ord LIMIT ${PLACES}`;
const SOON_AFTER = `time > i.time ORDER BY time LIMIT ${CHANGES}`;

const firstOrd = ({ own }: Reading): number => (own?.nanos ?? 0) * PLACES;

/** For each reading, in their order, the values of its series that `which` picks. */
async function storedValues(tx: Transaction, readings: Reading[], which: string): Promise<Reading['value'][][]> {
  if (readings.length === 0) return [];
  const stored = await rows<{ n: number; value: number; text: string | null }>(
    tx,
    `SELECT n, r.value, r.text FROM (
       SELECT series, to_timestamp(ms / 1000) AS time, ord, n
       FROM unnest($1::int[], $2::float8[], $3::int[]) WITH ORDINALITY u (series, ms, ord, n)) i
     CROSS JOIN LATERAL (SELECT ord, value, text FROM reading WHERE series_id = i.series AND ${which}) r ORDER BY r.ord`,
    readings.map(({ series }) => series),
    readings.map(({ time }) => time),
    readings.map(firstOrd),
  );
  const values = readings.map((): Reading['value'][] => []);
  for (const { n, value, text } of stored) values[n - 1]?.push(text ?? value);
  return values;
}

/**
 * Of readings with their own time, gives those whose series has their value at that time already, in the table or
 * earlier in the list. The others get their `ord`, and a change under a lagging time gets the time when it was heard.
 * The caller has to keep other writers of these series out.
 */
export async function findRepeats(tx: Transaction, readings: Reading[]): Promise<Set<Reading>> {
  const instants = groupBy(readings, (reading) => `${reading.series} ${reading.time} ${firstOrd(reading)}`);
  const groups = [...instants.values()];
  const [repeats, changes] = [new Set<Reading>(), [] as Reading[]];
  const firsts = groups.map((group) => group[0] as Reading);
  for (const [index, values] of (await storedValues(tx, firsts, AT_THE_INSTANT)).entries()) {
    const known = new Set(values);
    for (const reading of groups[index] ?? []) {
      const { value, own } = reading;
      if (own?.timing === 'coarse' ? values.at(-1) === value : known.has(value)) repeats.add(reading);
      else {
        if (own?.timing === 'lagging' && values.length > 0) changes.push(reading);
        reading.ord = firstOrd(reading) + Math.min(values.length, PLACES - 1);
        values.push(value);
        known.add(value);
      }
    }
  }
  for (const [index, values] of (await storedValues(tx, changes, SOON_AFTER)).entries()) {
    const change = changes[index] as Reading;
    if (values.includes(change.value)) repeats.add(change);
    else change.time = Math.max(change.time + 1, change.seenAt ?? 0);
  }
  return repeats;
}
