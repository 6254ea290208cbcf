import type { JSX } from 'preact';
import { devicePath, post } from '../api.ts';
import * as format from '../format.ts';
import { Notice, onFields } from '../parts.tsx';
import { useAction } from '../resource.ts';
import type { Capability, Params } from '../types.ts';

/** What the form uses of a JSON Schema. */
interface Schema {
  type?: string;
  title?: string;
  description?: string;
  enum?: unknown[];
  anyOf?: Schema[];
  default?: unknown;
  minimum?: number;
  maximum?: number;
  properties?: Record<string, Schema>;
  required?: string[];
}

const choicesOf = (schema: Schema): unknown[] | undefined =>
  schema.enum ?? (schema.type === 'boolean' ? [true, false] : undefined);

/** What is typed for anything but text is read as JSON, or as a hex number; the server says if that is wrong. */
function parse(text: string, schema: Schema): unknown {
  const choices = choicesOf(schema);
  if (choices) return choices[Number(text)];
  if (schema.type === 'string') return text;
  if (/^0x[\da-f]+$/i.test(text)) return Number(text);
  try {
    return JSON.parse(schema.type === 'array' && !text.startsWith('[') ? `[${text}]` : text);
  } catch {
    return text;
  }
}

function Field({ name, schema, required }: { name: string; schema: Schema; required: boolean }): JSX.Element {
  const { title, description, minimum, maximum, type } = schema;
  const choices = choicesOf(schema);
  const bounds =
    minimum !== undefined && maximum !== undefined && maximum < 1e9 ? `${minimum} to ${maximum}` : undefined;
  const hint = [title, description, bounds, type === 'array' && 'separated by commas'].filter(Boolean).join('; ');
  const id = `param-${name}`;
  return (
    <div class="field">
      <label for={id}>{name}</label>
      {choices ? (
        <select id={id} name={name} required={required}>
          {!required && <option value="">{schema.default === undefined ? '' : `${schema.default} (default)`}</option>}
          {choices.map((choice, index) => (
            <option key={choice} value={index}>
              {String(choice)}
            </option>
          ))}
        </select>
      ) : (
        <input
          id={id}
          name={name}
          required={required}
          placeholder={schema.default === undefined ? '' : String(schema.default)}
          autocomplete="off"
        />
      )}
      <small>{hint}</small>
    </div>
  );
}

/** A form made from the schema that the device announced. */
export function CommandForm({
  device,
  capability,
  onSent,
}: {
  device: string;
  capability: Capability;
  onSent(): void;
}): JSX.Element {
  const { properties = {}, required = [] }: Schema = capability.params;
  const { busy, error, run } = useAction();
  const send = onFields((fields) => {
    const given = Object.entries(fields).filter(([, text]) => text !== '');
    const params: Params = Object.fromEntries(given.map(([name, text]) => [name, parse(text, properties[name] ?? {})]));
    run(() => post(`${devicePath(device)}/commands`, { name: capability.name, params }).then(onSent));
  });
  return (
    <form class="stack" onSubmit={send}>
      <p>
        {capability.description}
        {capability.duration ? `. It takes about ${format.span(capability.duration)}.` : ''}
      </p>
      <Notice tone="busy">{capability.instructions}</Notice>
      {Object.entries(properties)
        .sort(([a], [b]) => Number(required.includes(b)) - Number(required.includes(a)) || a.localeCompare(b))
        .map(([name, schema]) => (
          <Field key={name} name={name} schema={schema} required={required.includes(name)} />
        ))}
      <Notice tone="bad">{error}</Notice>
      <button type="submit" class="primary" disabled={busy}>
        Send {capability.name}
      </button>
    </form>
  );
}
