import { ConfigError } from '../config-error.ts';
import { Layout, type LayoutKeys, type Output } from '../mapping/layout.ts';
import { Meaning } from '../mapping/meaning.ts';
import { fieldReader, type Reader, Source } from '../mapping/read-field.ts';
import { endOf, holdsBits, type Point, spanOf } from './register-map.ts';
import type { Registers } from './registers.ts';
import type { SlaveOptions } from './slave.ts';
import { missingIn } from './sunspec.ts';

/** What has been read, and where in it a layout's register 0 lies. */
export interface Window {
  registers: Registers;
  base: number;
  /** A model may be shorter than its description. */
  length: number;
  model?: number;
}

export type PointLayout = Layout<Point, Window>;
export type PointOutput = Output<Point, Window>;

function pointReader(point: Point, options: SlaveOptions, inModel: boolean): Reader<Window> | undefined {
  const { table, register, type = 'uint16', byteOrder = options.byteOrder, wordOrder = options.wordOrder } = point;
  if (register === undefined) return undefined;
  if (inModel && table !== 'holding') throw new ConfigError(['table'], 'must be holding in a model');
  if (holdsBits(table) || type === 'bool') return ({ registers, base }) => registers.get(table, base + register);
  const span = spanOf(point);
  const missing = inModel ? missingIn(point) : point.missing;
  // Devices whose numbers are little-endian mostly keep text in order, so only the text's own key swaps it.
  const order = type === 'text' ? point.byteOrder : byteOrder;
  const field = { ...point, at: 0, type, length: point.length ?? 2, byteOrder: order, wordOrder, missing };
  const read = fieldReader(field, { byteOrder, separator: '' });
  return ({ registers, base, length }) => {
    const bytes = register + span <= length && registers.bytes(table, base + register, span);
    return bytes ? read(new Source(bytes), 0, Number.NaN) : undefined;
  };
}

export function compilePoints(keys: LayoutKeys<Point>, options: SlaveOptions, inModel: boolean): PointLayout {
  const constants = Object.entries({ address: options.address, ...options.constants });
  return new Layout(keys, {
    readerOf(point, _, alone) {
      if (alone && point.register === undefined) throw new ConfigError(['register'], 'is missing, so there is no raw');
      return pointReader(point, options, inModel);
    },
    globals: new Map(constants.map(([name, value]) => [name, () => value])),
  });
}

/** One round of reading some outputs of a layout. Each is given once, as soon as all its registers are there. */
export class Round {
  readonly #layout: PointLayout;
  readonly #window: Window;
  readonly #suffix: string;
  #waiting: PointOutput[];

  /** `suffix` tells a second model of a kind from the first. */
  constructor(layout: PointLayout, outputs: PointOutput[], window: Window, suffix: string) {
    this.#layout = layout;
    this.#window = window;
    this.#suffix = suffix;
    this.#waiting = outputs;
  }

  take(): Meaning {
    const { registers, base, length, model } = this.#window;
    const isThere = (point: Point): boolean => {
      const { table, register = 0 } = point;
      return endOf(point) > length || registers.has(table, base + register, spanOf(point));
    };
    const meaning = new Meaning();
    const pass = this.#layout.begin(this.#window, meaning);
    this.#waiting = this.#waiting.filter((output) => {
      const complete = [...output.needs].every(isThere);
      // In a model, what belongs together comes in one reply, so an expression need not wait for what it can do without.
      if (!complete && !(model !== undefined && isThere(output.field))) return true;
      const given = meaning.values.length;
      output.emit(pass);
      return !complete && meaning.values.length === given;
    });
    for (const value of this.#suffix ? meaning.values : []) {
      value[2] = { unit: this.#layout.units.get(value[0]), ...value[2] };
      value[0] += this.#suffix;
    }
    for (const condition of meaning.conditions) condition[0] += ` at ${base}`;
    return meaning;
  }
}
