import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../../base/duration.ts';
import { amend } from '../address.ts';
import { devicePath, post, queryOf, request, send } from '../api.ts';
import * as format from '../format.ts';
import { Card, Failure, Loaded, Notice, onFields, type Row, Table } from '../parts.tsx';
import { mayBeExchange } from '../reports/flags.ts';
import { useAction, useResource } from '../resource.ts';
import type { MeterChange, Page, Reading, Series } from '../types.ts';
import { TimeField } from './time-field.tsx';

type Step = Record<'before' | 'after', Reading & { value: number }>;

/** The two readings between which a meter has fallen or jumped on a day. */
async function findStep(device: string, metric: string, day: number): Promise<Step | undefined> {
  const ask = <Answer,>(what: string, more: Parameters<typeof queryOf>[0]): Promise<Answer> =>
    send('GET', `${devicePath(device)}/${what}?${queryOf({ metric, ...more })}`);
  const minutes = await ask<Series>('series', {
    from: day,
    to: day + DAY_MS + HOUR_MS,
    bucket: '1m',
    aggregate: 'increase',
  });
  const flagged = minutes.items.find(({ flags }) => flags?.some(mayBeExchange));
  if (!flagged) return undefined;
  const start = Date.parse(flagged.time);
  const [earlier] = (await ask<Page<Reading>>('readings', { to: start + 1, order: 'desc', limit: 1 })).items;
  const { items } = await ask<Page<Reading>>('readings', { from: earlier?.time ?? start, limit: 10_000 });
  const numbers = items.filter(({ value }) => typeof value === 'number') as Step['before'][];
  const sizeOf = ({ before, after }: Step): number => Math.abs(after.value - before.value);
  return numbers
    .slice(1)
    .map((after, place) => ({ before: numbers[place] as Step['before'], after }))
    .filter(({ before }) => Date.parse(before.time) < start + MINUTE_MS)
    .sort((a, b) => sizeOf(b) - sizeOf(a))[0];
}

function middleOf({ before, after }: Step): number {
  const [from, to] = [Date.parse(before.time), Date.parse(after.time)];
  const unit = to - from > 2000 ? 1000 : 1;
  return Math.round((from + to) / 2 / unit) * unit;
}

interface MeterChangeProps {
  device: string;
  metric: string;
  /** The start of a flagged day, from which the form is filled in. */
  day?: string;
  mayOperate: boolean;
}

export function MeterChanges({ device, metric, day, mayOperate }: MeterChangeProps): JSX.Element {
  const path = `${devicePath(device)}/meter-changes`;
  const list = useResource<Page<MeterChange>>(`${path}?${queryOf({ metric })}`);
  const [{ busy, error, run }, form] = [useAction(), useRef<HTMLFormElement>(null)];
  const [[step, setStep], [time, setTime]] = [
    useState<Step>(),
    useState(Math.floor(Date.now() / MINUTE_MS) * MINUTE_MS),
  ];
  useEffect(() => {
    if (!day) return setStep(undefined);
    run(async () => {
      const found = await findStep(device, metric, Number(day));
      setStep(found);
      if (found) setTime(middleOf(found));
      form.current?.scrollIntoView();
    });
  }, [day]);
  const add = async ({ oldFinal, newStart }: Record<string, string>): Promise<void> => {
    await post(path, { metric, time: new Date(time), oldFinal: Number(oldFinal), newStart: Number(newStart) });
    form.current?.reset();
    amend({ day: undefined }, true);
    list.reload();
  };
  const remove = (id: string): void => run(() => request(`${path}/${id}`, { method: 'DELETE' }).then(list.reload));
  const row = ({ id, time, oldFinal, newStart, author }: MeterChange): Row => [
    id,
    format.moment(time),
    format.exactly(oldFinal),
    format.exactly(newStart),
    author,
    mayOperate && (
      <button key="delete" type="button" onClick={() => confirm('Delete this meter change?') && remove(id)}>
        Delete
      </button>
    ),
  ];
  const shown = ({ value, time }: Step['before']): string => `${format.exactly(value)} at ${format.moment(time)}`;
  return (
    <Card title="Meter changes">
      <Loaded from={list}>
        {({ items }) => (
          <Table
            head={['Time', 'Old meter', 'New meter', 'By', 'Change']}
            rows={items.map(row)}
            empty={`None is recorded for ${metric}.`}
          />
        )}
      </Loaded>
      <Notice tone="plain">
        {step &&
          `It showed ${shown(step.before)}, and next ${shown(step.after)}. Enter what the fitter has noted, if you have that.`}
      </Notice>
      {mayOperate && (
        <form key={step?.after.time} ref={form} class="fields" onSubmit={onFields((given) => run(() => add(given)))}>
          <TimeField title="Exchanged at" time={time} set={setTime} />
          <label>
            Old meter's final reading
            <input name="oldFinal" type="number" step="any" required defaultValue={step && `${step.before.value}`} />
          </label>
          <label>
            New meter's first reading
            <input name="newStart" type="number" step="any" required defaultValue={step && `${step.after.value}`} />
          </label>
          <button type="submit" class="primary" disabled={busy}>
            Record the change
          </button>
        </form>
      )}
      <Failure>{error}</Failure>
    </Card>
  );
}
