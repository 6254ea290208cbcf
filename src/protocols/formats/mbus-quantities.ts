/** What a record measures, by EN 13757-3: value = raw × factor × 10^exponent. */
export interface Quantity {
  name: string;
  unit?: string;
  exponent: number;
  factor: number;
  /** It is no measurement. */
  aside?: boolean;
  /** Its binary number has no sign. */
  unsigned?: boolean;
}

type Table = Map<number, Quantity>;
type Rows = [code: number, quantity: Quantity][];

/** Codes in a row, each ten times the one before. */
function decades(
  first: number,
  count: number,
  name: string,
  unit: string | undefined,
  exponent: number,
  factor = 1,
): Rows {
  return Array.from({ length: count }, (_, i) => [first + i, { name, unit, exponent: exponent + i, factor }]);
}

/** Four codes in a row, for seconds, minutes, hours and days. */
function durations(first: number, name: string): Rows {
  return [1, 60, 3600, 86_400].map((factor, i) => [first + i, { name, unit: 's', exponent: 0, factor }]);
}

function plain(names: Record<number, string>, aside: boolean, unsigned = false): Rows {
  return Object.entries(names).map(([code, name]) => [Number(code), { name, exponent: 0, factor: 1, aside, unsigned }]);
}

function temperatures(unit: string, difference: string): Rows {
  return [
    ...decades(0x58, 4, 'flow-temperature', unit, -3),
    ...decades(0x5c, 4, 'return-temperature', unit, -3),
    ...decades(0x60, 4, 'temperature-difference', difference, -3),
    ...decades(0x64, 4, 'external-temperature', unit, -3),
  ];
}

export const PRIMARY: Table = new Map([
  ...decades(0x00, 8, 'energy', 'Wh', -3),
  ...decades(0x08, 8, 'energy', 'J', 0),
  ...decades(0x10, 8, 'volume', 'm³', -6),
  ...decades(0x18, 8, 'mass', 'kg', -3),
  ...durations(0x20, 'on-time'),
  ...durations(0x24, 'operating-time'),
  ...decades(0x28, 8, 'power', 'W', -3),
  ...decades(0x30, 8, 'power', 'J/h', 0),
  ...decades(0x38, 8, 'volume-flow', 'm³/h', -6),
  ...decades(0x40, 8, 'volume-flow', 'm³/h', -7, 60),
  ...decades(0x48, 8, 'volume-flow', 'm³/h', -9, 3600),
  ...decades(0x50, 8, 'mass-flow', 'kg/h', -3),
  ...temperatures('°C', 'K'),
  ...decades(0x68, 4, 'pressure', 'bar', -3),
  ...plain({ 110: 'heat-cost-units' }, false),
  ...durations(0x70, 'averaging-duration'),
  ...durations(0x74, 'actuality-duration'),
  ...plain({ 108: 'date', 109: 'date-time', 120: 'fabrication-number', 121: 'identification', 122: 'address' }, true),
]);

/** Behind the code FB. */
export const LARGE: Table = new Map([
  ...decades(0x00, 2, 'energy', 'Wh', 5),
  ...decades(0x02, 2, 'reactive-energy', 'varh', 3),
  ...decades(0x08, 2, 'energy', 'J', 8),
  ...decades(0x10, 2, 'volume', 'm³', 2),
  ...decades(0x14, 4, 'reactive-power', 'var', 0),
  ...decades(0x18, 2, 'mass', 'kg', 5),
  ...decades(0x1a, 2, 'humidity', '%', -1),
  ...decades(0x28, 2, 'power', 'W', 5),
  ...decades(0x2c, 4, 'frequency', 'Hz', -3),
  ...decades(0x30, 2, 'power', 'J/h', 8),
  ...temperatures('°F', '°F'),
]);

/** Behind the code FD. */
export const EXTENDED: Table = new Map([
  ...plain(
    { 9: 'medium-code', 11: 'parameter-set', 12: 'model', 13: 'hardware-version', 14: 'firmware-version' },
    true,
  ),
  ...plain({ 15: 'software-version', 16: 'customer-location', 17: 'customer' }, true),
  ...plain({ 23: 'error-flags', 26: 'digital-output', 27: 'digital-input' }, false, true),
  ...plain({ 58: 'dimensionless' }, false),
  ...decades(0x40, 16, 'voltage', 'V', -9),
  ...decades(0x50, 16, 'current', 'A', -12),
  ...plain({ 96: 'resets', 97: 'cumulations' }, false, true),
  ...decades(0x74, 1, 'battery-life', 'd', 0),
]);

const PER_TIME = ['s', 'min', 'h', 'd', 'week', 'month', 'year'];
const DIRECTIONS: Record<number, string> = { 58: 'uncorrected', 59: 'forward', 60: 'backward' };
export const MANUFACTURER = 0x7f;

export const hexOf = (code: number): string => code.toString(16).padStart(2, '0');

/** What is left of a quantity whose meaning is not known: the raw number, for a description that knows better. */
export const unknown = (name: string): Quantity => ({ name, exponent: 0, factor: 1, aside: true });

/** A quantity as its extension codes change it; undefined if one says that the record has no good value. */
export function extend(quantity: Quantity, codes: number[]): Quantity | undefined {
  let result = quantity;
  for (const [index, code] of codes.entries()) {
    const { name, unit, exponent } = result;
    const per = PER_TIME[code - 0x20];
    if (code === MANUFACTURER)
      return {
        ...result,
        name: `${name}-m${codes
          .slice(index + 1)
          .map(hexOf)
          .join('')}`,
      };
    if (code === 0) continue;
    if (code < 0x20) return undefined;
    if (per) result = { ...result, name: `${name}-per-${per}`, unit: `${unit ?? '1'}/${per}` };
    else if (DIRECTIONS[code]) result = { ...result, name: `${name}-${DIRECTIONS[code]}` };
    else if (code >= 0x70 && code <= 0x77) result = { ...result, exponent: exponent + code - 0x76 };
    else if (code === 0x7d) result = { ...result, exponent: exponent + 3 };
    // Others turn it into a limit, a date, a duration, a count or a pulse's worth.
    else return unknown(`${quantity.name}-x${codes.map(hexOf).join('')}`);
  }
  return result;
}
