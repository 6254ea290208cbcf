import { ConfigError, under } from '../config-error.ts';
import type { Evaluate } from '../expressions/expression.ts';
import type { Value } from '../expressions/operators.ts';
import { fault } from '../faults.ts';
import { BadPayload, freeName } from '../formats/entries.ts';
import { FORMATS } from '../formats/registry.ts';
import type { ByteOrder } from '../options.ts';
import { canId, hasOwnLayout, type MessageLayout, type Payload } from './description.ts';
import { type Field, hasPlace, sizeOf } from './field.ts';
import { Layout } from './layout.ts';
import { Meaning } from './meaning.ts';
import { fieldReader, type Reader, type Source } from './read-field.ts';
import type { Pass } from './slot.ts';

/** What all messages of a device share. */
export interface Context {
  byteOrder: ByteOrder;
  separator: string;
  globals: ReadonlyMap<string, () => Value>;
  /** The most bytes that a payload of this kind of frame has. Throws if there is no such kind. */
  longest(frame: string | undefined): number;
  metricOf(metric: string, sensor: string): string;
}

type Formula = Evaluate<Pass<Source>>;

interface Group {
  layout: Layout<Field, Source>;
  when: Formula | undefined;
  /** Gives the name of an item's metric. */
  nameOf?: (metric: string, item: Pass<Source>) => string;
  /** Its count, from, step and first. */
  extent: Formula[];
}

const MAX_ITEMS = 1000;

/** One kind of message, compiled: which payloads it fits, and what they mean. */
export class Message {
  /** Of its metrics with fixed names. */
  readonly units: [metric: string, unit: string][];
  readonly #keys: MessageLayout;
  readonly #id: number | undefined;
  readonly #layout: Layout<Field, Source>;
  readonly #when: Formula | undefined;
  readonly #groups: Group[];

  constructor(keys: MessageLayout, context: Context) {
    const { format, origin = 0, when, others } = keys;
    const { byteOrder = context.byteOrder, separator = context.separator } = keys;
    const longest = Math.min(
      under(['frame'], () => context.longest(keys.frame)),
      keys.length ?? Number.POSITIVE_INFINITY,
    );
    if (others && !format) throw new ConfigError(['others'], 'needs a format');
    const readerAt =
      (shift: number) =>
      (given: Field, name: string, alone: boolean): Reader<Source> | undefined => {
        if (!alone && !hasPlace(given)) return undefined;
        const field = format && !hasPlace(given) ? { ...given, key: name } : given;
        if (field.key !== undefined && !format) throw new ConfigError(['key'], 'needs a format in its message');
        const start = origin + shift + (field.at ?? 0);
        if (
          field.at !== undefined &&
          (start < 0 || start + (field.type === 'text' ? 1 : (sizeOf(field) ?? 1)) > longest)
        )
          throw new ConfigError(
            ['at'],
            `lies outside the payload, which has ${start < 0 ? 'no bytes before its first' : `${longest} bytes at most`}`,
          );
        return fieldReader(field, { byteOrder, separator });
      };
    const { globals } = context;
    const layout = new Layout(keys, { readerOf: readerAt(0), globals });
    this.#groups = (keys.repeat ?? []).map((group, index) =>
      under(['repeat', index], () => {
        const readerOf = readerAt(/^\d+$/.test(group.from) ? Number(group.from) : Math.max(0, -origin));
        checkItems(group, longest - origin);
        const inner = new Layout(group, { readerOf, globals, outer: layout });
        const identity = group.identity === undefined ? undefined : inner.expression(['identity'], group.identity);
        return {
          layout: inner,
          nameOf: identity && namerOf(identity, context),
          when: group.when === undefined ? undefined : inner.expression(['when'], group.when),
          extent: (['count', 'from', 'step', 'first'] as const).map((key) => layout.expression([key], group[key])),
        };
      }),
    );
    this.#keys = keys;
    this.#id = canId(keys);
    this.#layout = layout;
    this.#when = when === undefined ? undefined : layout.expression(['when'], when);
    this.units = [layout, ...this.#groups.map((group) => group.layout)].flatMap(({ units }) => [...units]);
  }

  /** A message that expects values fits only if something can be read, or if it was meant for just this payload. */
  read(payload: Payload, source: Source): Meaning | undefined {
    if (!this.#matches(payload, source)) return undefined;
    const { format, origin = 0, metrics, repeat, others = !metrics && !repeat, match, prefix, id, frame } = this.#keys;
    const meaning = new Meaning();
    source.origin = origin;
    source.entries = undefined;
    let problem: BadPayload | undefined;
    try {
      if (format) source.entries = FORMATS[format](origin > 0 ? payload.bytes.subarray(origin) : payload.bytes);
    } catch (thrown) {
      if (!(thrown instanceof BadPayload)) throw thrown;
      problem = thrown;
    }
    const pass = this.#layout.begin(source, meaning);
    if (this.#when && !this.#when(pass)) return undefined;
    if (source.entries || problem)
      meaning.conditions.push([`${format} payload`, problem ? [fault('BAD_PAYLOAD', problem.message)] : []]);
    if (problem) return meaning;

    this.#layout.emit(pass);
    for (const group of this.#groups) repeatIn(group, pass);
    if (others) this.#addOthers(source, meaning);
    if (repeat || (others && metrics)) numberRepeats(meaning);

    if (meaning.values.length > 0 || meaning.understood || !hasOwnLayout(this.#keys)) return meaning;
    if (this.#when || frame !== undefined || meaning.conditions.some(([, faults]) => faults.length > 0)) return meaning;
    return meaning.faults.length > 0 && (match ?? prefix ?? id) !== undefined ? meaning : undefined;
  }

  #matches({ bytes, id, frame }: Payload, source: Source): boolean {
    const { match, prefix, length = bytes.length, frame: kind = frame } = this.#keys;
    if (kind !== frame || (this.#id ?? id) !== id || length !== bytes.length) return false;
    for (let i = 0; prefix && i < prefix.length; i++) if (bytes[i] !== prefix[i]) return false;
    return !match || match(source.text) !== null;
  }

  #addOthers({ entries }: Source, { values }: Meaning): void {
    for (const [key, { value, unit, aside, taken }] of entries ?? []) {
      if (!aside && !taken) values.push(unit ? [key, value, { unit }] : [key, value]);
    }
  }
}

/** An item that leaves out its identity is taken for the one that was last in its place. */
function namerOf(identity: Formula, { metricOf }: Context): Group['nameOf'] {
  const last = new Map<number, string>();
  return (metric, item) => {
    const sensor = String(identity(item) ?? last.get(item.n) ?? `item ${item.n}`);
    if (last.size < MAX_ITEMS) last.set(item.n, sensor);
    return metricOf(metric, sensor);
  };
}

/** Refuses items that run into each other or out of the payload, where the group's keys are plain numbers. */
function checkItems(group: NonNullable<MessageLayout['repeat']>[number], room: number): void {
  const [count = 0, from = 0, step = 0] = [group.count, group.from, group.step].map(Number);
  if (count === 1) return;
  for (const section of ['fields', 'metrics'] as const) {
    for (const [name, field] of Object.entries(group[section] ?? {})) {
      if (field.pattern)
        throw new ConfigError([section, name, 'pattern'], 'finds the same in every item; use at or column');
      const size = field.at === undefined ? Number.NaN : (sizeOf(field) ?? 1);
      if (size > Math.abs(step) && !field.bits)
        throw new ConfigError(
          [section, name],
          `takes ${size} bytes, and overlaps the next item; the group's step is ${step}`,
        );
      if (field.type !== 'text' && from + (count - 1) * step + (field.at ?? 0) + size > room)
        throw new ConfigError(['count'], `puts the last ${name} outside the payload`);
    }
  }
}

function repeatIn({ layout, when, nameOf, extent }: Group, outer: Pass<Source>): void {
  const numbers = extent.map((formula) => formula(outer));
  if (numbers.includes(undefined)) return;
  const [count = 0, from = 0, step = 0, first = 0] = numbers.map(Number);
  const { meaning } = outer;
  if (![count, from, step, first].every(Number.isInteger) || count > MAX_ITEMS) {
    meaning.faults.push(fault('BAD_VALUE', `a group needs whole numbers, and has at most ${MAX_ITEMS} items`, count));
    return;
  }
  meaning.understood ||= count === 0;
  for (let i = 0; i < count; i++) {
    const pass = layout.begin(outer.from, meaning, { outer, shift: from + i * step, n: first + i });
    const before = meaning.values.length;
    if (!when || when(pass)) layout.emit(pass);
    if (nameOf) for (const value of meaning.values.slice(before)) value[0] = nameOf(value[0], pass);
  }
}

/** Two values of one frame never share a series and a time. */
function numberRepeats({ values }: Meaning): void {
  const [taken, numbers] = [new Map<string, unknown>(), new Map<string, number>()];
  for (const value of values) {
    const [name, , about] = value;
    const instant = about?.sample ? `${name}\n${about.time}` : undefined;
    if (instant === undefined || taken.has(instant)) value[0] = freeName(name, taken, numbers);
    taken.set(value[0], true);
    if (instant) taken.set(instant, true);
  }
}
