import { type Present, tidy } from './operators.ts';
import { parseTime, secondsOf } from './times.ts';

interface Builtin {
  /** The least and the most arguments. */
  takes: [number, number];
  /** Which argument is a time zone. */
  zone?: number;
  /** Which is the layout of a time. */
  layout?: number;
  call(...values: Present[]): Present;
}

const ofNumber = (call: (value: number) => number): Builtin => ({
  takes: [1, 1],
  call: (value) => call(Number(value)) + 0,
});

/** All that an expression can call, but for `has`, which alone sees an absent field. */
export const FUNCTIONS: ReadonlyMap<string, Builtin> = new Map(
  Object.entries<Builtin>({
    abs: ofNumber(Math.abs),
    floor: ofNumber(Math.floor),
    ceil: ofNumber(Math.ceil),
    trunc: ofNumber(Math.trunc),
    sqrt: ofNumber(Math.sqrt),
    ln: ofNumber(Math.log),
    exp: ofNumber(Math.exp),
    round: {
      takes: [1, 2],
      call(value, decimals = 0) {
        const unit = 10 ** Number(decimals);
        return tidy((Math.sign(Number(value)) * Math.round(tidy(Math.abs(Number(value)) * unit))) / unit);
      },
    },
    min: { takes: [2, 16], call: (...values) => Math.min(...values.map(Number)) },
    max: { takes: [2, 16], call: (...values) => Math.max(...values.map(Number)) },
    bit: { takes: [2, 2], call: (value, index) => Math.abs(Math.floor(Number(value) / 2 ** Number(index)) % 2) },
    slice: {
      takes: [2, 3],
      call: (text, start, end = Number.POSITIVE_INFINITY) => String(text).slice(Number(start), Number(end)),
    },
    date: {
      takes: [6, 7],
      zone: 6,
      call: (...values) => secondsOf(values.slice(0, 6).map(Number), String(values[6] ?? 'UTC')),
    },
    parseTime: {
      takes: [2, 3],
      layout: 1,
      zone: 2,
      call: (text, layout, zone = 'UTC') => parseTime(String(text), String(layout), String(zone)),
    },
  }),
);
