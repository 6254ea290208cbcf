// A switch or a field for each metric that can be set. It shows what the device reports, and never what was only asked for.
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { devicePath, post } from '../api.ts';
import { Status } from '../control/words.tsx';
import * as format from '../format.ts';
import { Card, Failure, onFields, type Row, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Command, Control, Device, Latest, Page } from '../types.ts';

const AT_FIRST = 8;

interface SetterProps {
  device: string;
  metric: string;
  control: Control;
  value: Latest['value'] | undefined;
  onSent(): void;
}

function Setter({ device, metric, control: { type, min, max, choices }, value, onSent }: SetterProps): JSX.Element {
  const { busy, error, run } = useAction();
  const set = (to: unknown): void =>
    run(() => post(`${devicePath(device)}/commands`, { name: 'set', params: { metric, value: to } }).then(onSent));
  const range = min !== undefined && max !== undefined ? `${format.value(min)} to ${format.value(max)}` : undefined;
  const named = { name: 'value', required: true, 'aria-label': `New ${metric}` };
  return (
    <>
      {type === 'switch' ? (
        <button
          type="button"
          role="switch"
          aria-label={metric}
          aria-checked={value === 1}
          disabled={busy}
          onClick={() => set(value === 1 ? 0 : 1)}
        />
      ) : (
        <form class="row" onSubmit={onFields(({ value = '' }) => set(type === 'number' ? Number(value) : value))}>
          {choices ? (
            <select {...named}>
              <option value="">Choose…</option>
              {choices.map((choice) => (
                <option key={choice}>{String(choice)}</option>
              ))}
            </select>
          ) : type === 'number' ? (
            <input {...named} type="number" step="any" min={min} max={max} placeholder={range} />
          ) : (
            <input {...named} />
          )}
          <button type="submit" aria-label={`Set ${metric}`} disabled={busy}>
            Set
          </button>
        </form>
      )}
      <Failure>{error}</Failure>
    </>
  );
}

interface ControlsProps {
  device: Device;
  latest: [string, Latest][];
  /** Changes whenever the live stream has told of a command. */
  lastEvent: unknown;
}

export function Controls({ device, latest, lastEvent }: ControlsProps): JSX.Element {
  const [most, setMost] = useState(AT_FIRST);
  const sent = useResource<Page<Command>>(`${devicePath(device.id)}/commands?name=set&limit=30`, { leastMs: 100 });
  useEffect(() => sent.reload(), [lastEvent]);
  const all = Object.entries(device.controls).sort(
    ([, a], [, b]) => Number(b.type === 'switch') - Number(a.type === 'switch'),
  );
  const row = ([metric, control]: [string, Control]): Row => {
    const now = latest.find(([name]) => name === metric)?.[1];
    const last = sent.data?.items.find(({ params }) => params.metric === metric);
    const word = control.type === 'switch' && ['off', 'on'][Number(now?.value)];
    return [
      metric,
      <span key="name" class="name">
        {metric}
      </span>,
      now ? word || `${format.value(now.value)} ${now.unit ?? ''}` : 'not reported',
      <Setter key="set" device={device.id} metric={metric} control={control} value={now?.value} onSent={sent.reload} />,
      last && (
        <span key="last" role="status">
          <Status of={last.status} /> to {String(last.params.value)}, {format.ago(last.createdAt)}
          <small>{last.error && format.sentence(last.error.description)}</small>
        </span>
      ),
    ];
  };
  return (
    <Card title="Controls">
      <Table
        name="controls"
        head={['Metric', 'Now', 'Set', 'Last command']}
        rows={all.slice(0, most).map(row)}
        empty=""
      />
      {all.length > most && (
        <button type="button" onClick={() => setMost(all.length)}>
          All {all.length} controls
        </button>
      )}
    </Card>
  );
}
