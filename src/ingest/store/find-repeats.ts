// Tells a repeat by its time and value.
import { groupBy } from '../../base/group-by.ts';
import type { Transaction } from '../../platform/database.ts';
import { noColumns } from '../../storage/columns.ts';
import { keptSql, WITH_REMOVED } from '../../storage/edit/undo-blocks.ts';
import {
  AROUND,
  AT_THE_INSTANT,
  ECHO_MS,
  firstOrd,
  IN_THE_MILLISECOND,
  PLACES,
  SOON_AFTER,
  storedNear,
} from '../../storage/read/stored-near.ts';
import type { Reading, Value } from '../../storage/reading.ts';
import type { Heads } from '../../storage/write/heads.ts';

/** No radio sensor measures more often. */
const BURST_MS = 1000;

/** The readings of each instant, with the values that it has. */
async function instantsOf(
  tx: Transaction,
  heads: Heads,
  readings: Reading[],
  lookup: typeof AT_THE_INSTANT,
): Promise<[group: Reading[], values: Value[], lastOrd: number | undefined][]> {
  const groups = [
    ...groupBy(readings, (reading) => `${reading.series} ${reading.time} ${firstOrd(reading.own)}`).values(),
  ];
  const late = groups
    .map(([first]) => first as Reading)
    .filter((one) => one.time <= (heads.get(one).latest.get(one.series)?.end ?? -1));
  const stored = new Map((await storedNear(tx, late, lookup, WITH_REMOVED)).map((columns, n) => [late[n], columns]));
  return groups.map((group) => {
    const { values = [], ords = [] } = stored.get(group[0]) ?? {};
    return [group, [...values], ords.at(-1)];
  });
}

/** Of firmware. What is no repeat gets its `ord`, and a change under a lagging time gets the time when it was heard. */
async function repeatedValues(tx: Transaction, heads: Heads, readings: Reading[]): Promise<Reading[]> {
  const [repeats, changes] = [[] as Reading[], [] as Reading[]];
  for (const [group, values] of await instantsOf(tx, heads, readings, AT_THE_INSTANT)) {
    const known = new Set(values);
    for (const reading of group) {
      const { value, own } = reading;
      if (own?.timing === 'coarse' || own?.echo === 'status' ? values.at(-1) === value : known.has(value))
        repeats.push(reading);
      else {
        if (own?.timing === 'lagging' && values.length > 0) changes.push(reading);
        reading.ord = firstOrd(own) + Math.min(values.length, PLACES - 1);
        values.push(value);
        known.add(value);
      }
    }
  }
  for (const [index, { values }] of (await storedNear(tx, changes, SOON_AFTER, WITH_REMOVED)).entries()) {
    const change = changes[index] as Reading;
    if (values.includes(change.value)) repeats.push(change);
    else change.time = Math.max(change.time + 1, change.seenAt ?? 0);
  }
  return repeats;
}

/** Of readings whose time has one value. Only the last of an instant counts, and it `overwrites` what is stored. */
async function outdatedValues(tx: Transaction, heads: Heads, readings: Reading[]): Promise<Reading[]> {
  const instants = await instantsOf(tx, heads, readings, AT_THE_INSTANT);
  const lastOf = (group: Reading[]): Reading => group.at(-1) as Reading;
  // A value that the instant has had before is news again, unless a correction has removed it.
  const again = instants.flatMap(([group, values]) =>
    values.slice(0, -1).includes(lastOf(group).value) ? lastOf(group) : [],
  );
  const keys = again.map((one) => ({ ...one, uncompacted: noColumns() }));
  const removed = await storedNear(tx, keys, AT_THE_INSTANT, keptSql('removed'));
  const corrected = new Set(again.filter(({ value }, place) => removed[place]?.values.includes(value)));
  return instants.flatMap(([group, values, lastOrd]) => {
    const last = lastOf(group);
    if (corrected.has(last)) return group;
    if (values.at(-1) === last.value) {
      // An undoing may store it after all.
      last.ord = lastOrd as number;
      return group;
    }
    if (lastOrd !== undefined)
      Object.assign(last, { overwrites: true, ord: Math.min(lastOrd + 1, firstOrd(last.own) + PLACES - 1) });
    return group.slice(0, -1);
  });
}

/** Of Wireloom's own messages. A sample is a repeat only as a whole, and only as often as it is stored. */
async function repeatedSamples(tx: Transaction, heads: Heads, readings: Reading[]): Promise<Reading[]> {
  const fresh = new Set<Reading['own']>();
  for (const [group, values] of await instantsOf(tx, heads, readings, IN_THE_MILLISECOND)) {
    let [message, left] = [undefined as object | undefined, [] as Value[]];
    for (const { value, own } of group) {
      if (own?.message !== message) [message, left] = [own?.message, values.slice(own?.timing ? -1 : -PLACES)];
      const place = left.indexOf(value);
      if (place >= 0) left.splice(place, 1);
      else {
        fresh.add(own);
        values.push(value);
      }
    }
  }
  return readings.filter(({ own }) => !fresh.has(own));
}

/** Those that only tell again what their series has been told last. */
async function echoes(tx: Transaction, readings: Reading[]): Promise<Reading[]> {
  const stored = await storedNear(tx, readings, AROUND, WITH_REMOVED);
  const kept = new Map<number, Reading>();
  return readings.filter((reading, index) => {
    const { series, time, value, own } = reading;
    const { times = [], ords = [], values = [] } = stored[index] ?? {};
    const earlier = kept.get(series);
    const last = [
      ...times.map((at, n) => ({ time: at, ord: ords[n] as number, value: values[n] })),
      ...(earlier ? [earlier] : []),
    ]
      .filter((other) => Math.abs(other.time - time) < (own?.echo === 'burst' ? BURST_MS : ECHO_MS))
      .sort((a, b) => a.time - b.time)
      .at(-1);
    if (last?.value === value && (own?.echo === 'burst' || last.ord >= PLACES !== firstOrd(own) >= PLACES)) return true;
    kept.set(series, reading);
    return false;
  });
}

/** Gives those that are stored already, or stand earlier in the list. */
export async function findRepeats(tx: Transaction, heads: Heads, readings: Reading[]): Promise<Set<Reading>> {
  const kinds = groupBy(readings, ({ own }) =>
    own?.message ? 'ours' : own?.timing === 'unique' ? 'unique' : 'firmware',
  );
  const firmware = kinds.get('firmware') ?? [];
  const repeats = new Set([
    ...(await repeatedSamples(tx, heads, kinds.get('ours') ?? [])),
    ...(await outdatedValues(tx, heads, kinds.get('unique') ?? [])),
    ...(await repeatedValues(tx, heads, firmware)),
  ]);
  const mayEcho = firmware.filter((reading) => reading.own?.echo && !repeats.has(reading));
  for (const echo of await echoes(tx, mayEcho)) repeats.add(echo);
  return repeats;
}
