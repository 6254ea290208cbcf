import { unguardText } from '../../../base/text-guard.ts';
import { LONGEST_UNIT } from '../../../base/units.ts';
import { isExactInteger } from '../../../contract/json.ts';
import { MAX_TEXT_LENGTH } from '../../../contract/records.ts';
import { valueProblem } from '../../../contract/values.ts';

export type DecimalMark = 'point' | 'comma';

const PLAIN = { point: /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i, comma: /^[+-]?(\d+(,\d*)?|,\d+)(e[+-]?\d+)?$/i };
const GROUPED = {
  point: /^[+-]?[1-9]\d{0,2}([,\s'’])\d{3}(\1\d{3})*(\.\d+)?$/,
  comma: /^[+-]?[1-9]\d{0,2}([.\s'’])\d{3}(\1\d{3})*(,\d+)?$/,
};
/** Most cells are this, and need no further look. */
const USUAL = /^-?(0|[1-9]\d{0,14})(\.\d{1,30})?$/;
const QUANTITY = /^([+\-−]?[\d.,'’\s]*\d(?:[eE][+-]?\d+)?)(\s?)([\p{L}°%‰$€£℃℉][^\s]*(?: ?[CF]| RH)?)$/u;
const PRICE = /^(-?)([$€£])\s?(-?[\d.,]+)$/;
const LONGEST_QUANTITY = 40 + LONGEST_UNIT;

const tidy = (cell: string): string => cell.trim().replace(/^−/, '-');
const fits = (text: string, mark: DecimalMark): boolean => PLAIN[mark].test(text) || GROUPED[mark].test(text);

/** What one cell shows about the decimal mark: `1,5` does, `1,500` does not. */
export function markShownBy(cell: string): DecimalMark | 'either' | undefined {
  const text = tidy(cell);
  if (text.length > MAX_TEXT_LENGTH || !/[.,]/.test(text) || /^\d+(\.\d+){2,}$/.test(text)) return undefined;
  const [point, comma] = [fits(text, 'point'), fits(text, 'comma')];
  if (point && comma) return text.includes(',') ? 'either' : undefined;
  return point ? 'point' : comma ? 'comma' : undefined;
}

export function toNumber(cell: string, mark: DecimalMark): number | undefined {
  if (mark === 'point' && USUAL.test(cell)) return Number(cell);
  const text = tidy(cell);
  if (text.length > MAX_TEXT_LENGTH) return undefined;
  // Leading zeros and long rows of digits are identifiers, which a number would change.
  if (/^[+-]?0\d+$/.test(text) || (/^-?\d{16,}$/.test(text) && !isExactInteger(text))) return undefined;
  const own = fits(text, mark) ? mark : markShownBy(text);
  if (own === 'point') return Number(text.replace(/[,\s'’]/g, ''));
  return own === 'comma' ? Number(text.replace(/[.\s'’]/g, '').replace(',', '.')) : undefined;
}

export const isNumber = (cell: string): boolean =>
  USUAL.test(cell) || (toNumber(cell, 'point') ?? toNumber(cell, 'comma')) !== undefined;

export interface Quantity {
  number: string;
  unit: string;
  /** Whether it could as well be a code, as `4G` and `3A` could. */
  doubtful: boolean;
}

/** A number with something behind it that may be its unit. */
export function quantityIn(cell: string): Quantity | undefined {
  if (cell.length > LONGEST_QUANTITY) return undefined;
  const [, number = '', space, unit] = QUANTITY.exec(cell.replace(PRICE, '$1$3 $2')) ?? [];
  if (!unit || !isNumber(number)) return undefined;
  return { number, unit, doubtful: !space && /^\d+[A-Za-z]$/.test(cell) };
}

export type Value = { value: number | string } | { reason: string };

export function checked(value: number | string): Value {
  const reason = valueProblem(value);
  return reason ? { reason } : { value };
}

/** A cell that is no mark for a missing value, taken as it stands. */
export function readValue(cell: string, mark: DecimalMark): Value {
  const number = toNumber(cell, mark);
  if (number !== undefined) return checked(number);
  const text = tidy(cell);
  if (/^[+-]?(inf|infinity)$/i.test(text)) return { reason: `${text} is not a finite number` };
  return checked(unguardText(cell) ?? (/^(true|false)$/i.test(text) ? Number(text.length === 4) : text));
}
