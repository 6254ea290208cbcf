import type { Raw, Signal } from '../dbc/database.ts';

const SAYS_ABSENT = /not.?avail|unavail|^n\/?a$|\bsna\b|not.?supp|not.?inst|don.?t.?care|no.?action|reserved/i;
const SAYS_ERROR = /error/i;

/**
 * J1939 keeps a parameter's highest values for other things than measurements. In whole bytes, the top byte is FF for
 * "not available", FE for a fault, and FB to FD for special uses; in other widths, all ones are "not available".
 * A value table that gives such a value a meaning of its own has the last word.
 */
export function indicatorOf(signal: Signal): ((raw: Raw) => 'absent' | 'error' | undefined) | undefined {
  const { length, type, labels, range, scale, offset } = signal;
  if (type !== 'unsigned' || length < 2) return undefined;
  const step = 1n << BigInt(length % 8 === 0 ? length - 8 : 0);
  const absent = (1n << BigInt(length)) - step;
  const [error, special] = length % 8 === 0 ? [absent - step, absent - 4n * step] : [absent, absent];
  const usual = length > 53 ? special : Number(special);
  return (raw) => {
    if (raw < usual) return undefined;
    const label = labels?.get(raw);
    if (label !== undefined && !SAYS_ABSENT.test(label) && !SAYS_ERROR.test(label)) return undefined;
    if (raw >= absent) return 'absent';
    if (raw >= error) return 'error';
    return label === undefined && range && Number(raw) * scale + offset <= range[1] ? undefined : 'absent';
  };
}
