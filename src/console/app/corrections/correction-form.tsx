import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { parseDuration } from '../../../base/duration.ts';
import { type Address, amend } from '../address.ts';
import { devicePath, queryOf } from '../api.ts';
import { type Line, Lines } from '../chart/lines.tsx';
import { Plot } from '../chart/plot.tsx';
import { NoReadings, RangeControls, windowOf } from '../chart/range.tsx';
import * as format from '../format.ts';
import { Card, Choice, Loaded, Notice, onFields } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Correction, Device, DryRun, Series } from '../types.ts';
import { TimeField } from './time-field.tsx';
import { useWork } from './working.tsx';

type Range = Record<'from' | 'to', number>;

interface Tried {
  /** What was asked. */
  body: string;
  readings: number;
  lines: Record<string, Line>;
}

const FIELDS: Record<string, { name: string; title: string; hint?: string; first?: string }[]> = {
  delete: [],
  scale: [
    { name: 'factor', title: 'Multiply by', first: '1' },
    { name: 'offset', title: 'Then add', first: '0' },
  ],
  shift: [{ name: 'by', title: 'Move by', hint: 'such as -1h or 30m' }],
};

/** The range as it is and as it would be, among the readings of the chart. */
function linesOf({ before, after }: DryRun, series: Series | undefined, { from, to }: Range): Record<string, Line> {
  const lengthMs = parseDuration(series?.bucket ?? '') || 0;
  const others =
    series?.items.filter(({ time }) => Date.parse(time) + lengthMs <= from || Date.parse(time) >= to) ?? [];
  const lineOf = (points: DryRun['before']): Line =>
    [...others, ...points]
      .map(({ time, avg }) => ({ time, value: avg ?? 0 }))
      .sort((a, b) => a.time.localeCompare(b.time));
  return { before: lineOf(before), after: lineOf(after) };
}

const wholeSeconds = ({ from, to }: Range): Range => ({
  from: Math.floor(from / 1000) * 1000,
  to: Math.ceil(to / 1000) * 1000,
});

interface FormProps {
  device: Device;
  metric: string;
  query: Address['query'];
  /** The chart is loaded again when this changes. */
  version: number;
  onCorrected(): void;
}

/** A correction is applied only once its dry run has been seen. */
export function CorrectionForm({ device, metric, query, version, onCorrected }: FormProps): JSX.Element {
  const shown = windowOf(query);
  const [marked, mark] = useState(wholeSeconds(shown));
  const [action, setAction] = useState('delete');
  const [fields, setFields] = useState<Record<string, string>>({});
  const [[tried, setTried], [done, setDone], work] = [useState<Tried>(), useState<Correction>(), useWork()];
  const figures = FIELDS[action]?.map(({ name, first }) => [
    name,
    first ? Number(fields[name] ?? first) : fields[name],
  ]);
  const [from, to] = [marked.from, marked.to].map((time) => new Date(time));
  const body = { action, metric, from, to, ...Object.fromEntries(figures ?? []) };
  const current = tried?.body === JSON.stringify([body, version]) ? tried : undefined;
  const path = `${devicePath(device.id)}/corrections?progress=true`;

  const asked = queryOf({ metric, ...shown.asked, points: 400, tz: format.zone });
  const series = useResource<Series>(`${devicePath(device.id)}/series?${asked}`, { everyMs: 30_000 });
  useEffect(series.reload, [version]);
  const chart = (data: Series): JSX.Element =>
    data.items.length === 0 ? (
      <NoReadings latest={Date.parse(device.latest[metric]?.time ?? '')} />
    ) : (
      <Plot
        {...{ name: metric, series: data, from: shown.from, to: shown.to, marked, alarms: [] }}
        silenceMs={device.silenceLimit * 1000}
        zoom={(start, end) => mark(wholeSeconds({ from: start, to: end }))}
      />
    );

  const preview = (): void =>
    work.start<DryRun>(`${path}&dryRun`, body, (found) => {
      const [{ readings }, lines] = [found, linesOf(found, series.data, marked)];
      setDone(undefined);
      setTried({ body: JSON.stringify([body, version]), readings, lines });
    });
  const apply = ({ reason }: Record<string, string>): void =>
    work.start<Correction>(path, { ...body, reason }, (made) => {
      setDone(made);
      onCorrected();
    });
  return (
    <Card title="Correct a range">
      <div class="row">
        <RangeControls shown={shown} hint="Drag across the chart to mark a range" />
        <button type="button" onClick={() => amend({ from: `${Math.max(1, marked.from)}`, to: `${marked.to}` })}>
          Zoom to the range
        </button>
      </div>
      <Loaded from={series}>{chart}</Loaded>
      <form class="fields" onSubmit={onFields(preview)}>
        <TimeField title="From" time={marked.from} set={(time) => mark({ ...marked, from: time })} />
        <TimeField title="Until before" time={marked.to} set={(time) => mark({ ...marked, to: time })} />
        <Choice label="Action" options={Object.keys(FIELDS)} chosen={action} choose={setAction} />
        {FIELDS[action]?.map(({ name, title, hint, first }) => (
          <label key={name}>
            {title}
            <input
              {...(first ? ({ type: 'number', step: 'any' } as const) : ({ type: 'text' } as const))}
              required
              placeholder={hint}
              defaultValue={fields[name] ?? first}
              onInput={({ currentTarget }) => setFields({ ...fields, [name]: currentTarget.value })}
            />
          </label>
        ))}
        <button type="submit" disabled={work.busy}>
          Preview
        </button>
      </form>
      {current?.lines.before?.[0] && <Lines name="Before and after" lines={current.lines} />}
      <Notice tone="warn">{current?.readings === 0 && 'There is nothing to change in this range.'}</Notice>
      {current && current.readings > 0 && (
        <form class="fields" onSubmit={onFields(apply)}>
          <label class="grow">
            Reason
            <input name="reason" required maxLength={1000} />
          </label>
          <button type="submit" class="primary" disabled={work.busy}>
            {format.sentence(`${action} ${format.counted(current.readings, 'reading')}`).slice(0, -1)}
          </button>
        </form>
      )}
      {work.state}
      <Notice tone="good">
        {done && `Corrected ${format.counted(done.readings, 'reading')}. You can undo that below.`}
      </Notice>
    </Card>
  );
}
