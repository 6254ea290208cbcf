/** A unit as a multiple of another: `kWh` is 10³ `Wh`, and `min` is 60 `s`. */
export interface Unit {
  base: string;
  power: number;
  factor: number;
}

const PREFIXES: Record<string, number> = { p: -12, n: -9, µ: -6, u: -6, m: -3, k: 3, K: 3, M: 6, G: 9, T: 12 };
const BINARY = ['Ki', 'Mi', 'Gi', 'Ti'];
const PREFIXED = new Set(
  'W Wh Wp VA VAh var varh V A Ah Hz Pa bar Ω J g m s l B b bit bps lx lm S N Nm Sv Bq mol Gy'.split(' '),
);
const UNPREFIXED = new Set(
  `% ‰ ° °C °F K ppm ppb rpm dB dBm dBA m³ m² ft³ psi inHg mmHg atm mph kn in ft mi gal gpm lb oz t pH NTU BTU therms
  %RH %H $ € £`.split(/\s+/),
);
const of = (base: string, power = 0, factor = 1): Unit => ({ base, power, factor });
const MULTIPLES = new Map<string, Unit>([
  ['hPa', of('Pa', 2)],
  ['cm', of('m', -2)],
  ['dl', of('l', -1)],
  ['min', of('s', 0, 60)],
  ['h', of('s', 0, 3600)],
  ['day', of('s', 0, 86_400)],
  ['week', of('s', 0, 604_800)],
  // A number that a dashboard has shortened.
  ['k', of('', 3)],
  ['M', of('', 6)],
  ['Mil', of('', 6)],
  ['Bil', of('', 9)],
]);
const SPELLINGS: [RegExp, string][] = [
  [/^(?:deg(?:rees?)?[ _.]?|grad |[°º˚o] ?)?C$|^(?:celsius|℃|deg ?c)$/i, '°C'],
  [/^(?:deg(?:rees?)?[ _.]?|[°º˚o] ?)?F$|^(?:fahrenheit|℉)$/i, '°F'],
  [/^(?:deg|degrees?|grad)$/i, '°'],
  [/^volts?$/i, 'V'],
  [/^amp(?:ere)?s?$/i, 'A'],
  [/^watts?$/i, 'W'],
  [/^lux$/i, 'lx'],
  [/^percent$/i, '%'],
  [/^kwh$/i, 'kWh'],
  [/^kw$/i, 'kW'],
  [/^wh$/i, 'Wh'],
  [/^hpa$/i, 'hPa'],
  [/^m\^?3$/i, 'm³'],
  [/^(?:sec|seconds?)$/, 's'],
  [/^(?:mins|minutes?)$/, 'min'],
  [/^(?:hr|hours?)$/, 'h'],
  [/^days$/, 'day'],
  [/^weeks$/, 'week'],
];
export const LONGEST_UNIT = 24;

const spell = (written: string): string =>
  SPELLINGS.find(([pattern]) => pattern.test(written))?.[1] ??
  written
    .replace('μ', 'µ')
    .replace(/(?:[Oo]hms?|\u2126)$/, 'Ω')
    .replace(/^(.?)L$/, '$1l')
    .replace(/V[Aa][Rr](h?)$/, 'var$1');

/** A unit that a device names, spelt the usual way. A single letter stays, since C may be coulombs. */
export const usualSpelling = (written: string): string => written.replace(/^[^/]{2,}/, spell);

function simpleUnit(written: string): Unit | undefined {
  const name = spell(written);
  if (PREFIXED.has(name) || UNPREFIXED.has(name)) return of(name);
  if (MULTIPLES.has(name)) return MULTIPLES.get(name);
  const binary = BINARY.indexOf(name.slice(0, 2));
  if (binary >= 0 && /^(B|b|bit)$/.test(name.slice(2))) return of(name.slice(2), 0, 1024 ** (binary + 1));
  const power = PREFIXES[name.slice(0, 1)];
  return power && PREFIXED.has(name.slice(1)) ? of(name.slice(1), power) : undefined;
}

/** Undefined if it is not known. What stands behind a slash, as in `kW/m²`, is kept as it is. */
export function unitOf(written: string): Unit | undefined {
  if (written.length > LONGEST_UNIT) return undefined;
  const [, above = written, below = ''] = /^([^/]+)(\/[\p{L}\d²³^·/]+)$/u.exec(written) ?? [];
  const unit = simpleUnit(above);
  return unit && below ? { ...unit, base: unit.base + below } : unit;
}

/** Moves the decimal point, so that 1.005 kW are 1005 W and not a hair less. */
export function convert(value: number, from: Unit, to: Unit): number {
  const [digits, exponent] = value.toExponential().split('e');
  const shifted = Number(`${digits}e${Number(exponent) + from.power - to.power}`);
  return from.factor === to.factor ? shifted : Number(((shifted * from.factor) / to.factor).toPrecision(15));
}

export const isSameUnit = (one: Unit, other: Unit): boolean => one.base === other.base && convert(1, one, other) === 1;

/** The power of ten that takes a value from one unit to the other; undefined if they differ by more than a prefix. */
export function exponentBetween(from: string, to: string): number | undefined {
  if (from === usualSpelling(to)) return 0;
  const [one, other] = [unitOf(from), unitOf(to)];
  return one?.base && one.base === other?.base && one.factor === other.factor ? one.power - other.power : undefined;
}

/** As it is usually written, or else as a multiple. */
export function nameOfUnit(unit: Unit): string {
  const names = ['', ...Object.keys(PREFIXES)].map((prefix) => prefix + unit.base).concat([...MULTIPLES.keys()]);
  const isIt = (name: string): boolean => isSameUnit(unitOf(name) ?? of(name), unit);
  return names.find(isIt) ?? `${convert(1, unit, of(unit.base))} ${unit.base}`;
}
