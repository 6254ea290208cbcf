// Notices when the rows of two sensors would end up in one series, or those of a day at its midnight.
import { UserError } from '../../../base/errors.ts';
import { type Column, referenceTo } from '../layout/columns.ts';
import { namesRemark } from '../layout/headings.ts';
import type { Label } from '../layout/labels.ts';
import type { LaidRow } from '../layout/laid-rows.ts';
import { listed, option, placeOf, quoted } from '../messages.ts';
import { plain } from '../source/row.ts';
import { bareDateOf } from './time-text.ts';

/** What a column has done between rows that go to the same series. */
interface Conduct {
  label: Label;
  example?: [string, string];
  values: Set<string>;
  changes: number;
  /** Of its changes, those at which time went on, and those at which it went back. */
  steps: { on: number; back: number };
  /** Rows that it told from another with the same time. */
  toldApart: number;
}

const REMEMBERED_ROWS = 5000;
const MAX_RUNS = 100_000;
const MAX_LABELS = 200;
const MAX_VALUES = 1000;
/** With more different numbers than this, a column measures something. */
const FEW_NUMBERS = 64;
const LONGEST_VALUE = 128;
const LONGEST_ROW = 256;
/** In so few rows, every name may occur just once. */
const FEW_ROWS = 20;

type Seen = { time: number; labels: Label[]; values: string[]; text?: string };

/** Watches the columns that are neither time nor metric nor device. A run is the rows of one device and metric. */
export class MergedSensors {
  readonly #conducts = new Map<string, Conduct>();
  readonly #last = new Map<string, Seen>();
  readonly #atTime = new Map<string, Seen>();
  readonly #steps = { on: 0, back: 0 };
  #rows = 0;
  #clashes = 0;
  #explained = 0;
  #sawClock = false;
  /** Unequal rows of one day, in a table without a time of day. */
  #sameDay: { count: number; first: string; dates: string } | undefined;

  see({ layout: { labels, parts }, row }: LaidRow, run: string, time: number): void {
    const days = parts.length === 1 ? parts.find(({ stamp }) => stamp.lacksTimeOfDay)?.stamp : undefined;
    if (labels.length === 0 && !days) return;
    // A table's first rows may all be at midnight.
    if (days && !this.#sawClock) this.#sawClock = bareDateOf(days.textOf(row.cells)) === undefined;
    this.#rows++;
    const last = this.#last.get(run);
    // An empty cell may be a merged one, and changes nothing.
    const above = last?.labels === labels ? last.values : [];
    const values = labels.map(
      ({ index }, place) => plain(row.cells[index]).slice(0, LONGEST_VALUE) || above[place] || '',
    );
    const seen = { time, labels, values, text: days && row.cells.join().slice(0, LONGEST_ROW) };
    if (last || this.#last.size < MAX_RUNS) this.#last.set(run, seen);
    const step = last && last.time !== time ? (time > last.time ? 'on' : 'back') : undefined;
    if (step) this.#steps[step]++;
    for (const conduct of this.#differing(last, seen)) {
      conduct.changes++;
      if (step) conduct.steps[step]++;
    }
    const key = `${time} ${run}`;
    const duplicate = this.#atTime.get(key);
    if (!duplicate) {
      if (this.#atTime.size < REMEMBERED_ROWS) this.#atTime.set(key, seen);
      return;
    }
    if (days && duplicate.labels === labels && duplicate.text !== seen.text) {
      this.#sameDay ??= { count: 0, first: placeOf(row), dates: referenceTo(days.columns[0] as Column) };
      this.#sameDay.count++;
    }
    const differing = this.#differing(duplicate, seen);
    for (const conduct of differing) conduct.toldApart++;
    this.#clashes++;
    if (differing.length > 0) this.#explained++;
  }

  #differing(one: Seen | undefined, other: Seen): Conduct[] {
    const found: Conduct[] = [];
    for (const [place, label] of other.labels.entries()) {
      const value = other.values[place];
      const before =
        one?.values[one.labels === other.labels ? place : one.labels.findIndex(({ name }) => name === label.name)];
      if (!value || !before || value === before) continue;
      const conduct = this.#conducts.get(label.name) ?? {
        label,
        values: new Set(),
        changes: 0,
        steps: { on: 0, back: 0 },
        toldApart: 0,
      };
      if (this.#conducts.size < MAX_LABELS) this.#conducts.set(label.name, conduct);
      conduct.example ??= [before, value];
      if (conduct.values.size <= MAX_VALUES) conduct.values.add(before).add(value);
      found.push(conduct);
    }
    return found;
  }

  #recurs({ label, values }: Conduct): boolean {
    return values.size <= (label.holds === 'numbers' ? FEW_NUMBERS : MAX_VALUES) && values.size * 2 <= this.#rows;
  }

  #takesTurns({ changes }: Conduct): boolean {
    return changes * 3 >= this.#rows;
  }

  #separates(conduct: Conduct): boolean {
    const { label, changes, steps, toldApart } = conduct;
    if (label.source === 'sure') return true;
    const [recurs, isFew] = [this.#recurs(conduct), this.#rows <= FEW_ROWS];
    const isCopied = this.#clashes > 0 && toldApart === 0;
    const isName = recurs || (isFew && label.holds === 'names');
    if (label.source && isName && !isCopied && this.#takesTurns(conduct)) return true;
    const oftenClash = this.#clashes * 5 >= this.#atTime.size && this.#explained >= this.#clashes * 0.9;
    // Of two columns of names, each tells only some rows apart.
    const share = label.holds === 'numbers' ? 0.9 : 1 / 3;
    if ((isName || (isFew && label.source)) && oftenClash && toldApart > 0 && toldApart >= this.#clashes * share)
      return true;
    // One after the other: whenever it changes, the times start anew.
    const [usual, against] = this.#steps.on >= this.#steps.back ? (['on', 'back'] as const) : (['back', 'on'] as const);
    return recurs && steps[against] === changes && this.#steps[usual] > changes;
  }

  #isSuspect(conduct: Conduct): boolean {
    const { label, toldApart } = conduct;
    if (label.holds === 'numbers' && !label.source) return false;
    if (toldApart > 0 && toldApart === this.#clashes) return true;
    return (
      this.#recurs(conduct) && (label.source !== undefined || (this.#takesTurns(conduct) && !namesRemark(label.name)))
    );
  }

  /** `isLong` says whether a column names the metrics already. */
  check(isLong: boolean, warn: (message: string) => void): void {
    const all = [...this.#conducts.values()].sort(
      (a, b) => Number(!a.label.source) - Number(!b.label.source) || b.toldApart - a.toldApart,
    );
    const [first, ...others] = all.filter((conduct) => this.#separates(conduct));
    const day =
      !this.#sawClock && this.#sameDay && this.#sameDay.count * 5 >= this.#atTime.size ? this.#sameDay : undefined;
    const clock =
      day && `for a time of day, give ${option('timeColumn')} twice, with ${quoted(day.dates)} and its column`;
    if (day && (!first || first.label.holds === 'numbers')) {
      throw new UserError(
        `rows share a date and have no time of day, first ${day.first}; ${clock}. ` +
          `Give it once to store them at midnight, or tell them apart with ${option('metricColumn')} or ${option('deviceColumn')}`,
      );
    }
    if (!first) {
      const { name } = all.find((conduct) => this.#isSuspect(conduct))?.label ?? {};
      if (name)
        warn(`column ${quoted(name)} may tell several sensors apart; if so, give ${option('metricColumn', name)}`);
      return;
    }
    const { name } = first.label;
    const more = others.filter(({ label }) => label.holds !== 'numbers').map(({ label }) => label.name);
    const also = more.length > 0 ? `, and so does ${listed(more)}` : '';
    throw new UserError(
      `column ${quoted(name)} tells rows apart that would become one series (${listed(first.example ?? [])})${also}; ` +
        `give ${option('deviceColumn', name)} in an import to a gateway, ` +
        `or ${option('metricColumn', name)}${isLong ? ', alone or beside the column that names the metric' : ''}, ` +
        `or ${option('singleSource', 'true')} if they are one${clock ? `; ${clock}` : ''}`,
    );
  }
}
