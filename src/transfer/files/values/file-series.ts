import { UserError } from '../../../base/errors.ts';
import { convert, isSameUnit, LONGEST_UNIT, type Unit, unitOf } from '../../../base/units.ts';
import { MAX_METRICS_PER_DEVICE } from '../../../storage/reading.ts';
import { option, quoted } from '../messages.ts';
import {
  checked,
  type DecimalMark,
  type Quantity,
  quantityIn,
  readValue,
  toNumber,
  type Value,
} from './cell-values.ts';
import { looksLikeMark } from './missing-marks.ts';

interface Suffix {
  cells: number;
  /** The first number that it stood behind. */
  first: string;
  /** Whether it stood behind more than one number. */
  varied: boolean;
  doubtful: boolean;
  /** Whether a column of units, or a header, gave it. */
  declared: boolean;
}

const MAX_SUFFIXES = 16;
/** Behind a whole number and without a space, these are still units. */
const LIKELY = /^[VWAKCmsk]$/;

const KELVIN = /temp|kelvin|cct|colou?r|^t(?![a-z])/i;

const ownUnit = (name: string): Unit => unitOf(name) ?? { base: name, power: 0, factor: 1 };

/** One metric of one device in a file. The first pass shows it all its cells, and it then knows how to read them. */
export class FileSeries {
  readonly device: string;
  readonly metric: string;
  /** Its place among the file's series, from 1. */
  readonly index: number;
  /** Where it first has a cell. */
  readonly at: { line: number; sheet?: string };
  unit: string | undefined;
  #numbers = 0;
  #texts = 0;
  /** Of the numbers that no logger uses as a mark. */
  #least = Infinity;
  #suffixes: Map<string, Suffix> | undefined;
  #units: Map<string, Unit> | undefined;
  #target: Unit | undefined;

  constructor(device: string, metric: string, index: number, at: FileSeries['at'], unit: string | undefined) {
    [this.device, this.metric, this.index, this.at] = [device, metric, index, at];
    this.unit = unit && unit.length <= LONGEST_UNIT ? unit : undefined;
  }

  get hasNumbers(): boolean {
    return this.#numbers > 0 || this.#units !== undefined;
  }

  /** `headed` is the unit in its table's header, which a later table may have otherwise. */
  seeNumber(headed: string | undefined): void {
    if (headed && this.unit && headed !== this.unit) {
      for (const unit of [this.unit, headed]) this.seeQuantity({ number: '', unit, doubtful: false }, true);
    } else this.#numbers++;
  }

  seeValue(value: number): void {
    if (value < this.#least && !looksLikeMark(value)) this.#least = value;
  }

  /** Whether it is a number such as -999, and no other comes near it. */
  isStray(value: number | string): boolean {
    return typeof value === 'number' && value < 2 * this.#least && looksLikeMark(value);
  }

  seeText(): void {
    this.#texts++;
  }

  seeQuantity({ number, unit, doubtful }: Quantity, declared: boolean): void {
    this.#suffixes ??= new Map();
    const suffix = this.#suffixes.get(unit);
    if (suffix) {
      suffix.cells++;
      suffix.varied ||= number !== suffix.first;
      suffix.doubtful &&= doubtful;
    } else if (this.#suffixes.size === MAX_SUFFIXES) this.#texts++;
    else
      this.#suffixes.set(unit, {
        cells: 1,
        first: number,
        varied: false,
        doubtful,
        declared,
      });
  }

  /** The suffixes that are units; none if the cells are rather text. */
  #unitsSeen(): Map<string, Unit> {
    const suffixes = [...(this.#suffixes ?? [])];
    const isOnly = suffixes.length === 1 && this.#texts === 0;
    const known = suffixes.filter(
      ([name, { declared, varied, doubtful }]) =>
        declared || unitOf(name) || (isOnly && !doubtful && (varied || /^\p{Ll}{3}/u.test(name))),
    );
    const cells = (some: typeof suffixes): number => some.reduce((sum, [, suffix]) => sum + suffix.cells, 0);
    const texts = this.#texts + cells(suffixes) - cells(known);
    const units = new Map(known.map(([name]) => [name, ownUnit(name)]));
    if (known.some(([, { declared }]) => declared)) return units;
    // "1.2 K" is a dashboard's thousands, unless the name speaks of a temperature.
    if (units.has('K') && this.unit !== 'K' && !KELVIN.test(this.metric)) units.set('K', ownUnit('k'));
    const isCodes =
      known.every(([, { doubtful }]) => doubtful) &&
      (texts > 0 || known.length > 1 || !known.every(([name]) => LIKELY.test(name)));
    return isCodes || cells(known) + this.#numbers < texts ? new Map() : units;
  }

  /** Ends the first pass. Numbers are brought to the unit that the device has, so that a later file fits an earlier one. */
  settle(stored: string | undefined, warn: (message: string) => void): void {
    const [units, headed] = [this.#unitsSeen(), this.unit];
    const [first, ...others] = units;
    if (first) {
      const example = (name: string): string => quoted(`${this.#suffixes?.get(name)?.first} ${name}`);
      const [name, { base }] = first;
      const rival = others.find(([, unit]) => unit.base !== base);
      if (rival) {
        const advice = this.#suffixes?.get(name)?.declared
          ? `add a column of units to ${option('metricColumn')} to keep them apart, or import each ${option('table')} under its own name`
          : `${option('keepText')} stores them as text`;
        throw new UserError(
          `${this.metric} has ${example(name)} and ${example(rival[0])}, which do not convert; ${advice}`,
        );
      }
      const own = base && others.every(([, unit]) => isSameUnit(unit, first[1])) ? name : base;
      const target = [stored, headed].find((unit) => unit && ownUnit(unit).base === base) ?? own;
      const isHeaded = headed && ownUnit(headed).base === base;
      if (isHeaded) units.set(headed, ownUnit(headed));
      [this.#units, this.#target, this.unit] = [units, ownUnit(target), target || headed];
      if (units.get('K')?.base === '') warn(`${this.metric}: the K in ${example('K')} was read as thousands`);
      else if (
        base &&
        !isHeaded &&
        this.#numbers > 0 &&
        [...units.values()].some((unit) => !isSameUnit(unit, ownUnit(target)))
      )
        warn(`${this.metric} also has numbers without a unit; they were taken as ${target}`);
    }
    this.#suffixes = undefined;
    const [own, other] = [this.unit && unitOf(this.unit), stored && unitOf(stored)];
    if (!own || !other || isSameUnit(own, other)) return;
    if (own.base !== other.base)
      throw new UserError(
        `${this.metric} is in ${this.unit} in the file, and in ${stored} on the device, which do not convert; import it under another name with ${option('valueColumn')} and ${option('metric')}`,
      );
    [this.#units, this.#target, this.unit] = [new Map([[this.unit as string, own]]), other, stored];
  }

  /** `declared` is what a column of units, or else the header, says about the cell. */
  read(cell: string, mark: DecimalMark, declared: string): Value {
    const read = readValue(cell, mark);
    if (!this.#units || !this.#target || 'reason' in read) return read;
    const quantity = typeof read.value === 'string' ? quantityIn(cell) : undefined;
    const number = quantity ? toNumber(quantity.number, mark) : read.value;
    const unit = this.#units.get(quantity?.unit ?? declared);
    return unit && typeof number === 'number' ? checked(convert(number, unit, this.#target)) : read;
  }
}

const MAX_SERIES = 100_000;

export class SeriesList {
  readonly all: FileSeries[] = [];
  readonly #devices = new Map<string, Map<string, FileSeries>>();

  get(device: string, metric: string): FileSeries | undefined {
    return this.#devices.get(device)?.get(metric);
  }

  /** Undefined if the device has too many metrics. */
  add(device: string, metric: string, at: FileSeries['at'], unit: string | undefined): FileSeries | undefined {
    const metrics = this.#devices.get(device) ?? new Map<string, FileSeries>();
    if (metrics.size === MAX_METRICS_PER_DEVICE) return undefined;
    if (this.all.length === MAX_SERIES)
      throw new UserError(`the file has more than ${MAX_SERIES} metrics over all its devices; split it`);
    const series = new FileSeries(device, metric, this.all.length + 1, { line: at.line, sheet: at.sheet }, unit);
    this.all.push(series);
    this.#devices.set(device, metrics.set(metric, series));
    return series;
  }
}
