// The fields that batches, schedules and rules share, each with what it adds to a request's body.
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { CustomerField } from '../admin/fields.tsx';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Suggestions } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Device, Page } from '../types.ts';

export type Fields = Record<string, string | undefined>;

const SCOPES = {
  tag: 'devices with a tag',
  gateway: "a gateway's devices",
  device: 'these devices',
  all: 'all devices',
};
const TITLES = { tag: 'Tag', gateway: 'Gateway', device: 'Devices' };

/** What looks like a number or a boolean is one, unless it stands in quotes. */
export function typed(text: string): unknown {
  try {
    const value = JSON.parse(text);
    return value === null || value instanceof Object ? text : value;
  } catch {
    return text;
  }
}

export function SelectionFields(): JSX.Element {
  const [[scope, setScope], [named, setNamed]] = [useState<keyof typeof SCOPES>('tag'), useState('')];
  const devices = useResource<Page<Device>>(`/devices?${queryOf({ search: named, limit: 20 })}`, { everyMs: 60_000 });
  const found = devices.data?.items ?? [];
  const names = found.flatMap(
    ({ id, gateway, tags }) => ({ tag: tags, gateway: gateway ?? [], device: id, all: [] })[scope],
  );
  return (
    <>
      <label>
        For
        <select name="scope" onChange={({ currentTarget }) => setScope(currentTarget.value as keyof typeof SCOPES)}>
          {Object.entries(SCOPES).map(([name, title]) => (
            <option key={name} value={name}>
              {title}
            </option>
          ))}
        </select>
      </label>
      {scope !== 'all' && (
        <label class="grow">
          {TITLES[scope]}
          <input
            name="named"
            list="selected"
            required
            autocapitalize="off"
            placeholder={scope === 'tag' ? '' : 'with commas'}
            onInput={({ currentTarget }) => setNamed(currentTarget.value)}
          />
        </label>
      )}
      <CustomerField none="any" />
      <Suggestions id="selected" of={[...new Set(names)]} />
      <Suggestions id="commands" of={[...new Set(found.flatMap(({ commands }) => commands.map(({ name }) => name)))]} />
      <Suggestions id="settable" of={[...new Set(found.flatMap(({ controls }) => Object.keys(controls)))]} />
    </>
  );
}

export function selectionIn({ scope = '', named = '', customer }: Fields): object {
  const names = scope === 'tag' ? named.trim() : format.listIn(named);
  return { [scope]: scope === 'all' || names, customer: customer || undefined };
}

/** Without a `first` command, it may be left empty. `prefix` keeps two of them in one form apart. */
export function CommandFields({ title = 'Command', prefix = '', first = '' }): JSX.Element {
  const [name, setName] = useState(first);
  const field = (
    key: string,
    label: string,
    { list, ...more }: { list?: string; placeholder?: string; required?: boolean },
  ): JSX.Element => (
    <label key={key}>
      {label}
      <input type="text" name={prefix + key} list={list} autocapitalize="off" autocomplete="off" {...more} />
    </label>
  );
  return (
    <>
      <label>
        {title}
        <input
          name={`${prefix}name`}
          list="commands"
          required={Boolean(first)}
          placeholder={first || 'none'}
          autocapitalize="off"
          value={name}
          onInput={({ currentTarget }) => setName(currentTarget.value)}
        />
      </label>
      {name === 'set' && field('metric', 'Metric to set', { list: 'settable', required: true })}
      {name === 'set' && field('value', 'To', { placeholder: '1 is on, 0 is off', required: true })}
      {name && name !== 'set' && field('params', 'Parameters', { placeholder: '{"enabled": true}' })}
    </>
  );
}

/** Undefined if no command is named. */
export function commandIn(fields: Fields, prefix = ''): { name: string; params: unknown } | undefined {
  const [name, metric, value = '', params] = ['name', 'metric', 'value', 'params'].map((key) =>
    fields[prefix + key]?.trim(),
  );
  if (!name) return undefined;
  try {
    return { name, params: name === 'set' ? { metric, value: typed(value) } : JSON.parse(params || '{}') };
  } catch {
    throw new Error(`the parameters of ${name} must be JSON, such as {"enabled": true}`);
  }
}

const LIMITS = {
  ttl: ['Expires after (s)', '300'],
  concurrency: ['At a time', 'all'],
  maxFailures: ['Stop after failures', 'never'],
};

export const LimitFields = (): JSX.Element => (
  <>
    {Object.entries(LIMITS).map(([name, [title, usual]]) => (
      <label key={name}>
        {title}
        <input name={name} type="number" min={1} placeholder={usual} />
      </label>
    ))}
  </>
);

export const batchIn = (fields: Fields): object => ({
  ...selectionIn(fields),
  ...commandIn(fields),
  ...Object.fromEntries(Object.keys(LIMITS).flatMap((name) => (fields[name] ? [[name, Number(fields[name])]] : []))),
});

export const ZoneField = (): JSX.Element => (
  <label>
    Time zone
    <input name="tz" list="zones" required autocapitalize="off" defaultValue={format.zone} />
    <Suggestions id="zones" of={Intl.supportedValuesOf('timeZone')} />
  </label>
);
