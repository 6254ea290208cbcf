// What a rule on a metric makes of a value, and of a span of them.
import { quotedNumber } from '../../contract/firmware/payload.ts';
import { storedValue } from '../../contract/values.ts';
import type { Value } from '../../storage/reading.ts';
import { NO_TEXT, type Span, textMark, VARIOUS_TEXTS } from '../outbox/outbox.ts';
import type { Condition } from '../rules/conditions.ts';

/** `between` is within the limit, but short of the clearing level. */
export type Zone = 'beyond' | 'between' | 'clear';

/** What can be said of a span without its readings. */
export interface Outlook {
  mayBeBeyond: boolean;
  /** Where none of them clears an alarm: the worst, and whether they are all beyond the limit. */
  steady?: { worst: Value; beyond: boolean };
}

export interface Threshold {
  /** Undefined for a value that says nothing, as a text does of a limit. */
  zoneOf(value: Value): Zone | undefined;
  worseOf(a: Value, b: Value): Value;
  outlookOf(span: Span): Outlook;
}

/** With a `sign` of -1, below. */
function limitOf(sign: 1 | -1, limit: number, clearAt = limit): Threshold {
  const zoneOf = (value: Value): Zone | undefined => {
    if (typeof value !== 'number') return undefined;
    if (sign * value > sign * limit) return 'beyond';
    return sign * value > sign * clearAt ? 'between' : 'clear';
  };
  return {
    zoneOf,
    worseOf: (a, b) => (sign * Number(b) > sign * Number(a) ? b : a),
    outlookOf({ min, max }) {
      if (min > max) return { mayBeBeyond: false };
      const worst = sign > 0 ? max : min;
      const mildest = zoneOf(sign > 0 ? min : max);
      const steady = mildest === 'clear' ? undefined : { worst, beyond: mildest === 'beyond' };
      return { mayBeBeyond: zoneOf(worst) === 'beyond', steady };
    },
  };
}

/** Firmware's words that are stored as numbers. */
const WORDS: Record<string, number> = { on: 1, off: 0, true: 1, false: 0 };

/** A text also matches the number that it is stored as, where firmware sends it. */
function equality(wanted: Value): Threshold {
  const word = String(wanted).toLowerCase();
  const number =
    typeof wanted === 'number' ? wanted : Object.hasOwn(WORDS, word) ? (WORDS[word] as number) : quotedNumber(wanted);
  const mark = typeof wanted === 'string' ? textMark(wanted) : NO_TEXT;
  return {
    zoneOf: (value) => (value === wanted || value === number ? 'beyond' : 'clear'),
    worseOf: (a) => a,
    outlookOf({ min, max, text }) {
      const someText = mark !== NO_TEXT && (text === mark || text === VARIOUS_TEXTS);
      const all = (text === NO_TEXT || text === mark) && (min > max || (min === number && max === number));
      return {
        mayBeBeyond: someText || (min <= number && number <= max),
        steady: all ? { worst: wanted, beyond: true } : undefined,
      };
    },
  };
}

export function thresholdOf({ above, below, clearAt, equals }: Condition): Threshold {
  if (above !== undefined) return limitOf(1, above, clearAt);
  return below !== undefined ? limitOf(-1, below, clearAt) : equality(storedValue(equals));
}
