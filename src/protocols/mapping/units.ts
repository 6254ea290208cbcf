const PREFIXES: Record<string, number> = { µ: -6, m: -3, '': 0, k: 3, M: 6, G: 9 };
const SPELLINGS = new Map([
  ['m3', 'm³'],
  ['m3/h', 'm³/h'],
  ['kVAr', 'kvar'],
  ['kVArh', 'kvarh'],
  ['kVar', 'kvar'],
  ['kVarh', 'kvarh'],
  ['kwh', 'kWh'],
  ['KWh', 'kWh'],
]);
const PREFIXED = /^([µmkMG]?)(Wh?|VAh?|varh?|V|Ah?|J|Hz|g|s|Pa)$/;

/** A unit as a frame spells it, spelt our way. */
export const usualSpelling = (unit: string): string => SPELLINGS.get(unit) ?? unit;

/** The power of ten that takes a value from one unit to the other; undefined if they differ by more than a prefix. */
export function exponentBetween(from: string, to: string): number | undefined {
  if (from === usualSpelling(to)) return 0;
  const [, fromPrefix = '', fromBase] = PREFIXED.exec(from) ?? [];
  const [, toPrefix = '', toBase] = PREFIXED.exec(usualSpelling(to)) ?? [];
  return fromBase && fromBase === toBase ? Number(PREFIXES[fromPrefix]) - Number(PREFIXES[toPrefix]) : undefined;
}
