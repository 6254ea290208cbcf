import type { Raw, Signal } from '../dbc/database.ts';

const SAYS_ABSENT = /not.?avail|unavail|^n\/?a$|\bsna\b|not.?supp|not.?inst|don.?t.?care|no.?action|reserved/i;
const SAYS_ERROR = /error/i;

/**
 * J1939 keeps a parameter's highest values for other things than measurements. The top byte is FF for "not available",
 * FE for a fault, and FB to FD for special uses. Under 8 bits, and in widths such as 10, the whole number counts so.
 */
export function marksOf(length: number): Record<'special' | 'error' | 'absent', bigint> {
  const step = 1n << BigInt(length > 8 && length % 4 === 0 ? length - 8 : 0);
  const absent = (1n << BigInt(length)) - step;
  return { special: absent - (length < 8 ? 1n : 4n) * step, error: absent - step, absent };
}

/** A value table that gives a mark a meaning of its own has the last word. */
export function indicatorOf(signal: Signal): ((raw: Raw) => 'absent' | 'error' | undefined) | undefined {
  const { length, type, labels, range, scale, offset } = signal;
  if (type !== 'unsigned' || length < 2) return undefined;
  const { special, error, absent } = marksOf(length);
  const usual = length > 53 ? special : Number(special);
  return (raw) => {
    if (raw < usual) return undefined;
    const label = labels?.get(raw);
    if (label !== undefined && !SAYS_ABSENT.test(label) && !SAYS_ERROR.test(label)) return undefined;
    if (raw >= absent || (label !== undefined && !SAYS_ERROR.test(label))) return 'absent';
    if (raw >= error) return 'error';
    return label === undefined && range && Number(raw) * scale + offset <= range[1] ? undefined : 'absent';
  };
}
