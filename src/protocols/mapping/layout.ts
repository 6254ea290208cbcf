import { ConfigError, type KeyPath, under } from '../config-error.ts';
import { compileExpression, type Evaluate } from '../expressions/expression.ts';
import type { Value } from '../expressions/operators.ts';
import { fault } from '../faults.ts';
import { suggest } from '../suggest.ts';
import { faultsIn, type Meaning } from './meaning.ts';
import type { Reader } from './read-field.ts';
import type { Rule } from './rule.ts';
import { type Pass, slotValue } from './slot.ts';

/** `metrics` become readings; `fields` only serve expressions and show faults. */
export interface LayoutKeys<Field> {
  fields?: Record<string, Field>;
  metrics?: Record<string, Field>;
  time?: string;
}

/** What a layout's fields stand in. */
export interface Surroundings<Field extends Rule, From> {
  /** `alone` says that the field has no `value` that does without `raw`. Undefined if it is read from nowhere. */
  readerOf(field: Field, name: string, alone: boolean): Reader<From> | undefined;
  /** Names from outside the frame. */
  globals: ReadonlyMap<string, () => Value>;
  /** The layout that this one is a repeated group of. */
  outer?: Layout<Field, From>;
}

/** A field that has an effect of its own. */
export interface Output<Field, From> {
  name: string;
  field: Field;
  /** Else it shows faults, or is kept. */
  isMetric: boolean;
  /** The fields that are read for it, itself included. */
  needs: Set<Field>;
  emit(pass: Pass<From>): void;
}

interface Slot<Field, From> {
  path: KeyPath;
  index: number;
  field: Field;
  needs: Set<Field>;
  /** Null while it is being compiled. */
  value?: Evaluate<Pass<From>> | null;
}

const MAX_CHAIN = 32;
/** Outside these, a device's clock was never set, or its number is not in seconds. */
const [EARLIEST, LATEST] = [Date.UTC(2000, 0), Date.UTC(2100, 0)];
export const NAME_PART = /\{([A-Za-z]\w*)\}/;

/** Named fields that may refer to each other, compiled. */
export class Layout<Field extends Rule, From> {
  readonly outputs: Output<Field, From>[] = [];
  /** Of the metrics whose names are fixed. */
  readonly units = new Map<string, string>();
  readonly #slots = new Map<string, Slot<Field, From>>();
  readonly #surroundings: Surroundings<Field, From>;
  readonly #time: string | undefined;
  #depth = 0;

  constructor({ fields, metrics, time }: LayoutKeys<Field>, surroundings: Surroundings<Field, From>) {
    this.#surroundings = surroundings;
    this.#time = time;
    for (const [section, entries] of Object.entries({ fields, metrics })) {
      for (const [name, field] of Object.entries(entries ?? {})) {
        if (this.#slots.has(name))
          throw new ConfigError([section, name], 'is among the fields too; give it another name');
        this.#slots.set(name, { path: [section, name], index: this.#slots.size, field, needs: new Set() });
      }
    }
    if (time !== undefined) this.expression(['time'], time);
    // Braces in a name are text, as they always were, unless the layout has something to put there.
    const templated = Boolean(fields ?? surroundings.outer);
    for (const [name, slot] of this.#slots) {
      const { codes, flags, keep } = slot.field;
      this.#valueOf(name, slot);
      if (codes || flags || keep) this.outputs.push(this.#status(name, slot));
      if (slot.path[0] === 'metrics') this.outputs.push(this.#metric(name, slot, templated));
    }
  }

  begin(from: From, meaning: Meaning, item?: { outer: Pass<From>; shift: number; n: number }): Pass<From> {
    const { outer, shift = 0, n = Number.NaN } = item ?? {};
    return { from, shift, n, outer, meaning, values: [], raws: [], units: [] };
  }

  emit(pass: Pass<From>): void {
    for (const output of this.outputs) output.emit(pass);
  }

  /** An expression over the layout's names. The fields that it reads are added to `needs`. */
  expression(path: KeyPath, source: string, needs = new Set<Field>(), raw?: () => Evaluate<Pass<From>>) {
    const resolve = (name: string): Evaluate<Pass<From>> => {
      const found = name === 'raw' && raw ? raw() : this.#find(name, needs);
      if (found) return found;
      const known = [...(raw ? ['raw'] : []), ...this.#names()];
      throw new Error(`there is no field "${name}"${known.length > 0 ? `; ${suggest(name, known)}` : ''}`);
    };
    try {
      return compileExpression(source, resolve);
    } catch (thrown) {
      // One from a field that this expression names has its own path.
      throw thrown instanceof ConfigError ? thrown : new ConfigError(path, (thrown as Error).message);
    }
  }

  #names(): string[] {
    const { outer, globals } = this.#surroundings;
    const own = [...this.#slots.keys()].filter((name) => /^[A-Za-z]\w*$/.test(name));
    return [...new Set([...own, ...(outer ? ['n', ...outer.#names()] : globals.keys())])];
  }

  #find(name: string, needs: Set<Field>): Evaluate<Pass<From>> | undefined {
    const { outer, globals } = this.#surroundings;
    const slot = this.#slots.get(name);
    if (slot) {
      const value = this.#valueOf(name, slot);
      for (const field of slot.needs) needs.add(field);
      return value;
    }
    if (!outer) return globals.get(name);
    if (name === 'n') return ({ n }) => n;
    const found = outer.#find(name, needs);
    return found && ((pass) => found(pass.outer as Pass<From>));
  }

  #valueOf(name: string, slot: Slot<Field, From>): Evaluate<Pass<From>> {
    if (slot.value) return slot.value;
    if (slot.value === null) throw new Error(`${name} depends on itself; its own number is called raw`);
    if (++this.#depth > MAX_CHAIN) throw new Error(`more than ${MAX_CHAIN} fields depend on each other in a row`);
    slot.value = null;
    const { path, index, field, needs } = slot;
    let usesRaw = field.value === undefined;
    const raw = (): Evaluate<Pass<From>> => {
      usesRaw = true;
      return ({ raws }) => (typeof raws[index] === 'bigint' ? Number(raws[index]) : raws[index]);
    };
    const [when, value, exponent] = (['when', 'value', 'exponent'] as const).map((key) =>
      field[key] === undefined ? undefined : this.expression([...path, key], field[key], needs, raw),
    );
    const read = under(path, () => this.#surroundings.readerOf(field, name, usesRaw));
    if (read) needs.add(field);
    this.#depth--;
    slot.value = slotValue({ name, index, rule: field, read, when, value, exponent });
    return slot.value;
  }

  #status(name: string, slot: Slot<Field, From>): Output<Field, From> {
    const { field, index, needs } = slot;
    const get = this.#valueOf(name, slot);
    const emit = (pass: Pass<From>): void => {
      const { meaning, n } = pass;
      const value = get(pass);
      if (field.keep) meaning.kept.push([name, value]);
      if (value === undefined) return;
      meaning.understood = true;
      const raw = pass.raws[index];
      const exact = typeof raw === 'bigint' && String(raw) === value ? raw : undefined;
      if (field.codes || field.flags)
        meaning.conditions.push([Number.isNaN(n) ? name : `${name} ${n}`, faultsIn(field, value, exact)]);
    };
    return { name, field, isMetric: false, needs, emit };
  }

  #metric(name: string, slot: Slot<Field, From>, templated: boolean): Output<Field, From> {
    const { path, index, field } = slot;
    const needs = new Set(slot.needs);
    const get = this.#valueOf(name, slot);
    const nameOf = templated && NAME_PART.test(name) ? this.#template(path, name, needs) : undefined;
    const timeOf = this.#timeOf(field.time, [...path, 'time'], needs);
    if (field.unit && !nameOf) this.units.set(name, field.unit);
    const emit = (pass: Pass<From>): void => {
      const { meaning } = pass;
      const value = get(pass);
      const metric = nameOf && value !== undefined ? nameOf(pass) : name;
      if (value === undefined || metric === undefined) return;
      const unit = pass.units[index] ?? (nameOf || pass.outer ? field.unit : undefined);
      const time = timeOf && Math.round(Number(timeOf(pass)) * 1000);
      if (time !== undefined) {
        const problems =
          time >= EARLIEST && time < LATEST ? [] : [fault('BAD_TIME', `${metric} came without a valid time`)];
        meaning.conditions.push([`time of ${metric}`, problems]);
        if (problems.length > 0) return;
      }
      meaning.values.push(
        unit || timeOf ? [metric, value, { unit, time, sample: time !== undefined && !nameOf }] : [metric, value],
      );
    };
    return { name, field, isMetric: true, needs, emit };
  }

  /** A metric's own time, or else its group's, or else its message's. */
  #timeOf(own: string | undefined, path: KeyPath, needs: Set<Field>): Evaluate<Pass<From>> | undefined {
    const source = own ?? this.#time;
    if (source !== undefined) return this.expression(path, source, needs);
    const { outer } = this.#surroundings;
    if (!outer) return undefined;
    const time = outer.#timeOf(undefined, path, needs);
    return time && ((pass) => time(pass.outer as Pass<From>));
  }

  #template(path: KeyPath, name: string, needs: Set<Field>): (pass: Pass<From>) => string | undefined {
    const parts = name.split(NAME_PART).map((part, i) => (i % 2 ? this.expression(path, part, needs) : () => part));
    return (pass) => {
      const texts = parts.map((part) => part(pass));
      return texts.includes(undefined) ? undefined : texts.join('');
    };
  }
}
