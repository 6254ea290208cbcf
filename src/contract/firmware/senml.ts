import { isRecord, parseJson } from '../json.ts';
import {
  type Firmware,
  type FirmwareItem,
  FormatError,
  LONGEST_GIVEN_METRIC,
  ownSettings,
  type Value,
} from './firmware.ts';
import { listOf, looksLikeJson, presenceIn, textOf } from './payload.ts';

const SHAPE = 'SenML is a JSON list of records such as {"n": "temperature", "u": "Cel", "v": 21.5}';
/** A time below this is in seconds from now. */
const ABSOLUTE_FROM = 2 ** 28;
/** 26 adds the secondary units of RFC 8798. */
const isKnownVersion = (version: number): boolean => version <= 10 || version === 26;
const TYPES = { bn: 'string', bu: 'string', n: 'string', u: 'string', bt: 'number', t: 'number', bver: 'number' };
const BASES = ['bn', 'bt', 'bu', 'bv', 'bs', 'bver'];

interface Fields extends Record<string, unknown> {
  bn?: string;
  bu?: string;
  n?: string;
  u?: string;
  bt?: number;
  t?: number;
  bver?: number;
}

/** Each record with the base fields that hold for it. A wrong one would change all that follow, so it sinks the pack. */
function withBases(pack: unknown[]): Fields[] {
  const bases: Fields = {};
  return pack.map((record) => {
    if (!isRecord(record)) throw new FormatError(SHAPE);
    const critical = Object.keys(record).find((label) => label.endsWith('_'));
    if (critical) throw new FormatError(`the field ${critical.slice(0, 64)} must be understood, and is not`);
    for (const [label, type] of Object.entries(TYPES))
      if (record[label] != null && typeof record[label] !== type) throw new FormatError(`"${label}" must be a ${type}`);
    for (const label of BASES) bases[label] = record[label] ?? bases[label];
    if (!isKnownVersion(bases.bver ?? 10)) throw new FormatError(`SenML version ${bases.bver} is not known`);
    return { ...record, ...bases };
  });
}

/** What is no number stays as it is, to be refused by name. */
function plus(base: unknown, own: unknown): unknown {
  if (base == null || own == null) return own ?? base;
  if (typeof own !== 'number') return own;
  return typeof base === 'number' ? base + own : Number.NaN;
}

function valuesOf(record: Fields, metric: string): Value[] {
  const { v, vs, vb, vd, s, bv, bs, u = record.bu } = record;
  const isOnlyBase = record.n === undefined && v === undefined;
  const value = vs ?? vb ?? vd ?? (isOnlyBase || (s != null && v == null) ? undefined : plus(bv, v));
  const values: Value[] = value == null ? [] : [[metric, value, typeof value === 'number' ? textOf(u) : undefined]];
  return s == null ? values : [...values, [`${metric}.sum`, plus(bs, s)]];
}

function* readPack(records: Fields[]): Generator<FirmwareItem> {
  const nameOf = ({ bn, n }: Fields): string => `${bn ?? ''}${n ?? ''}`;
  if (records.some(({ bn = '' }) => bn.length > LONGEST_GIVEN_METRIC))
    throw new FormatError(`a base name is longer than ${LONGEST_GIVEN_METRIC} characters`);
  // RFC 8428's own example tells humidity, longitude and latitude apart by their units alone.
  const [units, shared] = [new Map<string, string>(), new Set<string>()];
  for (const record of records) {
    const [name, unit] = [nameOf(record), record.u ?? record.bu];
    if (unit === undefined || record.v === undefined) continue;
    if ((units.get(name) ?? unit) !== unit) shared.add(name);
    units.set(name, unit);
  }
  for (const record of records) {
    const [name, unit] = [nameOf(record), record.u ?? record.bu];
    const values = valuesOf(record, shared.has(name) && unit ? `${name}.${unit}` : name);
    const seconds = (record.bt ?? 0) + (record.t ?? 0);
    const when = { [seconds < ABSOLUTE_FROM ? 'msAfterArrival' : 'time']: Math.round(seconds * 1000) };
    if (values.length > 0) yield { type: 'sample', values, ...when };
    else if (record.n !== undefined) yield { type: 'refusal', reason: `${name.slice(0, 128)}: it has no value` };
  }
}

export const senml: Firmware = {
  silenceLimit: 300,

  read({ topic, text }) {
    const presence = presenceIn(topic, text);
    if (presence) return [presence];
    const pack = listOf(looksLikeJson(text) && parseJson(text));
    if (pack.length === 0) throw new FormatError(SHAPE);
    return readPack(withBases(pack));
  },

  settings: (access) => ownSettings(access, 'Publish SenML packs in JSON to any topic under the prefix.'),
};
