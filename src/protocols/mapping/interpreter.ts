import { toText } from '../bytes.ts';
import type { Fault } from '../driver.ts';
import { fault } from '../faults.ts';
import type { ByteOrder } from '../options.ts';
import { canId, type Description, type MessageLayout, type Payload } from './description.ts';
import { readField, type Source } from './field.ts';
import { readKeys } from './keyed-text.ts';

export interface Meaning {
  values: [metric: string, value: number | string | boolean][];
  faults: Fault[];
}

function matches(
  layout: Pick<MessageLayout, 'match' | 'prefix' | 'length' | 'id' | 'extended'>,
  { bytes, id }: Payload,
): boolean {
  const { match, prefix, length = bytes.length } = layout;
  return (
    (canId(layout) ?? id) === id &&
    length === bytes.length &&
    (prefix?.every((byte, i) => bytes[i] === byte) ?? true) &&
    (match?.test(toText(bytes)) ?? true)
  );
}

/** Reads payloads as a device's description says. */
export class Interpreter {
  readonly layouts: MessageLayout[];
  readonly byteOrder: ByteOrder;
  readonly #description: Description;

  constructor(description: Description, byteOrder: ByteOrder) {
    const { messages, metrics, format } = description;
    this.#description = description;
    this.byteOrder = description.byteOrder ?? byteOrder;
    this.layouts = metrics || format ? [...messages, { metrics, format }] : messages;
  }

  /** The device's own error, if the payload is one. */
  errorIn(payload: Payload): Fault | undefined {
    const error = this.#description.errors.find((candidate) => matches(candidate, payload));
    if (!error) return undefined;
    const read =
      error.code instanceof Object ? readField(error.code, this.#source({}, payload)) : { value: error.code };
    const code = (read && 'value' in read ? read.value : undefined) ?? error.name ?? 'ERROR';
    return {
      code,
      name: error.name ?? (typeof code === 'number' ? `ERROR_${code}` : code),
      description: error.description,
    };
  }

  /** By the first layout that fits. */
  read(payload: Payload): Meaning | undefined {
    for (const layout of this.layouts) {
      const meaning = this.readAs(layout, payload);
      if (meaning) return meaning;
    }
    return undefined;
  }

  /** A layout that expects values fits only if one can be read, or if it was meant for just this payload. */
  readAs(layout: MessageLayout, payload: Payload): Meaning | undefined {
    if (!matches(layout, payload)) return undefined;
    const { metrics, format, match, prefix, id } = layout;
    const source = this.#source(layout, payload);
    const meaning: Meaning = { values: metrics ? [] : ([...(source.keys ?? [])] as Meaning['values']), faults: [] };
    for (const [metric, field] of Object.entries(metrics ?? {})) {
      const byName = format && (field.at ?? field.pattern ?? field.column ?? field.key) === undefined;
      const read = readField(byName ? { ...field, key: metric } : field, source);
      if (read && 'value' in read) meaning.values.push([metric, read.value]);
      else if (read) meaning.faults.push(fault('BAD_VALUE', `${metric} is not a number`, read.unreadable));
    }
    if (meaning.values.length > 0 || !(metrics || format)) return meaning;
    return meaning.faults.length > 0 && (match ?? prefix ?? id) !== undefined ? meaning : undefined;
  }

  #source({ byteOrder, separator, format }: MessageLayout, { bytes }: Payload): Source {
    return {
      bytes,
      byteOrder: byteOrder ?? this.byteOrder,
      separator: separator ?? this.#description.separator ?? ',',
      keys: format && readKeys(format, bytes),
    };
  }
}
