import type { JSX } from 'preact';
import { queryOf } from '../api.ts';
import { Suggestions } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Device, Page } from '../types.ts';

export type Input = Record<'name' | 'device' | 'metric', string> & { maxAge?: string };

export function Text({
  title,
  value = '',
  set,
  list,
  ...more
}: {
  title: string;
  value?: string;
  set(text: string): void;
  placeholder?: string;
  list?: string;
  required?: boolean;
  disabled?: boolean;
}): JSX.Element {
  return (
    <label class="grow">
      {title}
      <input
        type="text"
        list={list}
        autocapitalize="off"
        value={value}
        onInput={({ currentTarget }) => set(currentTarget.value)}
        {...more}
      />
    </label>
  );
}

interface InputProps {
  place: number;
  input: Input;
  /** Undefined removes it. */
  set(input: Input | undefined): void;
}

export function InputFields({ place, input, set }: InputProps): JSX.Element {
  const found = useResource<Page<Device>>(`/devices?${queryOf({ search: input.device, limit: 20 })}`, {
    everyMs: 60_000,
  });
  const devices = found.data?.items ?? [];
  const latest = devices.find(({ id }) => id === input.device)?.latest ?? {};
  const unit = Object.hasOwn(latest, input.metric) && latest[input.metric]?.unit;
  const field = (key: keyof Input): { value?: string; set(text: string): void } => ({
    value: input[key],
    set: (text) => set({ ...input, [key]: text }),
  });
  return (
    <fieldset class="fields bare" aria-label={`Input ${place + 1}`}>
      <Text title="Name" required {...field('name')} />
      <Text title="Device" required list={`devices-${place}`} {...field('device')} />
      <Text title={unit ? `Metric, in ${unit}` : 'Metric'} required list={`metrics-${place}`} {...field('metric')} />
      <Text title="Holds for" placeholder="as below" {...field('maxAge')} />
      <button type="button" onClick={() => set(undefined)}>
        Remove
      </button>
      <Suggestions id={`devices-${place}`} of={devices.map(({ id }) => id)} />
      <Suggestions id={`metrics-${place}`} of={Object.keys(latest)} />
    </fieldset>
  );
}
