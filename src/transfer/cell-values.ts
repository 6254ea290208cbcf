import { isExactInteger } from '../contract/json.ts';
import { MAX_TEXT_LENGTH } from '../contract/records.ts';
import { valueProblem } from '../contract/values.ts';
import { unguardText } from './text-guard.ts';

export type DecimalMark = 'point' | 'comma';

const PLAIN = { point: /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i, comma: /^[+-]?(\d+(,\d*)?|,\d+)(e[+-]?\d+)?$/i };
const GROUPED = {
  point: /^[+-]?[1-9]\d{0,2}([,\s'’])\d{3}(\1\d{3})*(\.\d+)?$/,
  comma: /^[+-]?[1-9]\d{0,2}([.\s'’])\d{3}(\1\d{3})*(,\d+)?$/,
};
const NO_VALUE = /^(|-|null|n\/a|#n\/a)$/i;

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

function toNumber(text: string, mark: DecimalMark): number | undefined {
  if (text.length > MAX_TEXT_LENGTH) return undefined;
  // Leading zeros and long rows of digits are identifiers, which a number would change.
  if (/^[+-]?0\d+$/.test(text) || (/^-?\d{16,}$/.test(text) && !isExactInteger(text))) return undefined;
  const own = fits(text, mark) ? mark : markShownBy(text);
  if (own === 'point') return Number(text.replace(/[,\s'’]/g, ''));
  return own === 'comma' ? Number(text.replace(/[.\s'’]/g, '').replace(',', '.')) : undefined;
}

/** Undefined for a cell that holds no value. */
export function readValue(
  cell: string,
  mark: DecimalMark,
): { value: number | string } | { reason: string } | undefined {
  const guarded = unguardText(cell);
  const text = tidy(cell);
  if (guarded === undefined && NO_VALUE.test(text)) return undefined;
  if (/^[+-]?(nan|inf|infinity)$/i.test(text)) return { reason: `${text} is not a finite number` };
  const value = guarded ?? (/^(true|false)$/i.test(text) ? Number(text.length === 4) : (toNumber(text, mark) ?? text));
  const reason = valueProblem(value);
  return reason ? { reason } : { value };
}
