import { exponentBetween } from '../../base/units.ts';
import type { Evaluate } from '../expressions/expression.ts';
import type { Value } from '../expressions/operators.ts';
import { fault } from '../faults.ts';
import type { Meaning } from './meaning.ts';
import { parseDecimal, scaler, shiftedDecimal } from './numbers.ts';
import { MISSING, type Raw, type Reader } from './read-field.ts';
import type { Rule } from './rule.ts';

/** One reading of a layout: of a payload, or of one item of a group in it. Its lists have a place for each field. */
export interface Pass<From> {
  from: From;
  shift: number;
  /** The item's number; NaN outside a group. */
  n: number;
  outer: Pass<From> | undefined;
  meaning: Meaning;
  /** Null for a field that was looked for and is absent. */
  values: (Value | null)[];
  raws: (Raw | undefined)[];
  units: (string | undefined)[];
}

export interface SlotParts<From> {
  name: string;
  index: number;
  rule: Rule;
  /** Left out for a value that is only worked out from others. */
  read?: Reader<From>;
  when?: Evaluate<Pass<From>>;
  value?: Evaluate<Pass<From>>;
  exponent?: Evaluate<Pass<From>>;
}

/** The way from a field's raw value to its final one. It is gone once a pass, when the value is first wanted. */
export function slotValue<From>(parts: SlotParts<From>): Evaluate<Pass<From>> {
  const { name, index, rule, read, when, value: formula, exponent } = parts;
  const scale = scaler(rule);
  const labels = rule.enum && new Map(Object.entries(rule.enum));
  const scales = rule.scale !== undefined || rule.offset !== undefined;
  const converts = rule.scale !== undefined || formula !== undefined;

  const work = (pass: Pass<From>): Value => {
    const found = read ? read(pass.from, pass.shift, pass.n) : 0;
    if (found === undefined) return undefined;
    const { meaning } = pass;
    if (found === MISSING) return understood(meaning);
    const framed = typeof found === 'object' && 'raw' in found ? found : undefined;
    let value: Raw | undefined = typeof found === 'object' ? framed?.raw : found;
    const step = framed && rule.unit ? exponentBetween(framed.unit, rule.unit) : 0;
    if (step && typeof value !== 'string') value = shiftedDecimal(value as number | bigint, step);
    pass.raws[index] = value;
    if (when && !when(pass)) return understood(meaning);
    if (typeof found === 'object' && 'unreadable' in found)
      return void meaning.faults.push(fault('BAD_VALUE', `${name} is not a number`, found.unreadable));
    // Between units that differ by more than a prefix, a description has to convert by itself.
    if (step === undefined && !converts) {
      const mismatch = fault('BAD_UNIT', `${name} comes in ${framed?.unit}, which is not ${rule.unit}`);
      return void meaning.conditions.push([`unit of ${name}`, [mismatch]]);
    }
    if (framed && !rule.unit) pass.units[index] = framed.unit;
    if (formula) value = formula(pass);
    const power = exponent ? exponent(pass) : 0;
    if (value === undefined || power === undefined) return undefined;
    if (typeof value === 'string' && (exponent || (formula && scales))) value = parseDecimal(value) ?? Number.NaN;
    if (power !== 0) value = shiftedDecimal(value as number | bigint, Number(power));
    const result = typeof value === 'string' ? value : scale(value);
    const label = labels?.get(String(result)) ?? result;
    return typeof label === 'boolean' ? Number(label) : label;
  };

  return (pass) => {
    const known = pass.values[index];
    if (known !== undefined) return known ?? undefined;
    const value = work(pass);
    pass.values[index] = value ?? null;
    return value;
  };
}

function understood(meaning: Meaning): undefined {
  meaning.understood = true;
  return undefined;
}
