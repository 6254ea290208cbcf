import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { post, send } from '../api.ts';
import { type Line, Lines } from '../chart/lines.tsx';
import * as format from '../format.ts';
import { Card, Failure, Notice, onFields } from '../parts.tsx';
import { useAction } from '../resource.ts';
import type { Calculation, CalculationPreview } from '../types.ts';
import { type Input, InputFields, Text } from './input-fields.tsx';

type Draft = Record<'device' | 'metric' | 'expression' | 'unit' | 'maxAge', string> & { inputs: Input[] };

function withInput(inputs: Input[]): Input[] {
  const name = [...'abcdefghijklmnopqrstuvwxyz'].find((letter) => inputs.every((input) => input.name !== letter));
  return [...inputs, { name: name ?? '', device: '', metric: '' }];
}

function draftOf(stored: Calculation | undefined): Draft {
  if (!stored)
    return { device: '', metric: '', expression: '', unit: '', maxAge: '1h', inputs: withInput(withInput([])) };
  const inputs = Object.entries(stored.inputs).map(([name, input]) => ({ name, ...input }));
  return { ...stored, unit: stored.statedUnit ?? '', inputs };
}

function settingsOf({ expression, unit, maxAge, inputs }: Draft): { unit: string | undefined } {
  const entries = inputs.map(({ name, device, metric, maxAge: own }) => [
    name.trim(),
    { device: device.trim(), metric, maxAge: own || undefined },
  ]);
  const named = Object.fromEntries(entries);
  if (Object.keys(named).length < inputs.length) throw new Error('two inputs have the same name');
  return { ...{ expression, maxAge, inputs: named }, unit: unit.trim() || undefined };
}

function Preview({ of }: { of: CalculationPreview }): JSX.Element {
  const { from, to, readings, unit, items } = of;
  const [line, last] = [items.filter(({ value }) => typeof value === 'number') as Line, items.at(-1)];
  const range = `from ${format.moment(from)} to ${format.moment(to)}`;
  if (!last) return <Notice tone="warn">It gives nothing {range}. Do its inputs have values at the same time?</Notice>;
  return (
    <>
      {line.length > 0 && <Lines name="Preview" lines={{ result: line }} />}
      <small>
        {format.counted(readings, 'result')} {range}. The last is {format.value(last.value)} {unit}
      </small>
    </>
  );
}

/** For a new one, or the `stored` one. */
export function CalculationForm({ stored, onDone }: { stored?: Calculation; onDone(): void }): JSX.Element {
  const [[draft, setDraft], [preview, setPreview]] = [
    useState(draftOf(stored)),
    useState<[Draft, CalculationPreview]>(),
  ];
  const [{ busy, error, run }, form] = [useAction(), useRef<HTMLFormElement>(null)];
  useEffect(() => void (stored && form.current?.querySelector('input')?.focus()), []);
  const field = (key: Exclude<keyof Draft, 'inputs'>): { value: string; set(text: string): void } => ({
    value: draft[key],
    set: (text) => setDraft({ ...draft, [key]: text }),
  });
  const setInput = (place: number, input: Input | undefined): void =>
    setDraft({ ...draft, inputs: draft.inputs.flatMap((one, n) => (n === place ? (input ?? []) : one)) });
  const whole = (): object => ({
    ...settingsOf(draft),
    device: draft.device.trim(),
    metric: draft.metric.trim() || 'result',
  });
  const save = async (): Promise<void> => {
    const settings = settingsOf(draft);
    if (stored) await send('PATCH', `/calculations/${stored.id}`, { ...settings, unit: settings.unit ?? null });
    else await post('/calculations', whole());
    setDraft(draftOf(undefined));
    onDone();
  };
  return (
    <Card title={stored ? 'Change the calculation' : 'New calculation'}>
      <form ref={form} class="stack wide" onSubmit={onFields(() => run(save))}>
        {draft.inputs.map((input, place) => (
          <InputFields key={`${place}`} {...{ place, input }} set={(next) => setInput(place, next)} />
        ))}
        <div>
          <button type="button" onClick={() => setDraft({ ...draft, inputs: withInput(draft.inputs) })}>
            Add an input
          </button>
        </div>
        <div class="fields">
          <Text title="Expression" required placeholder="a + b, or integral(a / 1000)" {...field('expression')} />
          <Text title="Inputs hold for" required {...field('maxAge')} />
        </div>
        <div class="fields">
          <Text
            title="Result's device"
            required
            placeholder="a new or an existing one"
            disabled={Boolean(stored)}
            {...field('device')}
          />
          <Text title="Result's metric" required disabled={Boolean(stored)} {...field('metric')} />
          <Text title="Unit" placeholder="from the inputs" {...field('unit')} />
        </div>
        <div class="row">
          <button
            type="button"
            disabled={busy}
            onClick={() => run(async () => setPreview([draft, await post('/calculations?dryRun', whole())]))}
          >
            Preview
          </button>
          <button type="submit" class="primary" disabled={busy}>
            {stored ? 'Save and compute anew' : 'Add calculation'}
          </button>
          {stored && (
            <button type="button" onClick={onDone}>
              Cancel
            </button>
          )}
        </div>
      </form>
      <Failure>{error}</Failure>
      {preview?.[0] === draft && !error && <Preview of={preview[1]} />}
    </Card>
  );
}
