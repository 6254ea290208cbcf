import type { JSX } from 'preact';
import { devicePath } from '../api.ts';
import * as format from '../format.ts';
import { Card, Figures, Loaded, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { DeviceError, ErrorSummary, Page, Stats, StatsBucket } from '../types.ts';
import { SetAsideList } from './set-aside.tsx';

const TITLES: Record<string, string> = {
  framesOk: 'Good frames',
  framesRejected: 'Rejected frames',
  framesUnmatched: 'Unmatched frames',
  stx: 'STX',
  etx: 'ETX',
};
const titleOf = (counter: string): string =>
  TITLES[counter] ??
  counter.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`).replace(/^./, (letter) => letter.toUpperCase());

function countersOf(stats: Stats): Record<string, string> {
  const counters = Object.entries(stats).filter(([name, figure]) => typeof figure === 'number' && name !== 'errorRate');
  return Object.fromEntries([
    ...counters.map(([name, figure]) => [titleOf(name), format.count(Number(figure))]),
    ['Error rate', format.percent(stats.errorRate)],
    ...Object.entries(stats.rejected).map(([reason, figure]) => [`Rejected: ${reason}`, format.count(figure)]),
  ]);
}

export function Statistics({ id }: { id: string }): JSX.Element {
  const stats = useResource<Stats>(`${devicePath(id)}/stats`, { everyMs: 2000 });
  const hours = useResource<Page<StatsBucket>>(`${devicePath(id)}/stats/history?from=-24h`);
  return (
    <Loaded from={stats}>
      {(data) => (
        <>
          <Card title="Metrics">
            <Table
              head={['Metric', 'Latest', 'Unit', 'Min', 'Mean', 'Max', 'Readings']}
              rows={Object.entries(data.metrics).map(([metric, { latest, unit, min, mean, max, count }]) => [
                metric,
                metric,
                format.value(latest),
                unit,
                ...[min, mean, max, count].map(format.value),
              ])}
              empty="No readings yet."
            />
          </Card>
          <Card title="Counters">
            <Figures of={countersOf(data)} />
          </Card>
          <Card title="The line, hour by hour">
            <Loaded from={hours}>
              {({ items }) => (
                <Table
                  head={['Hour', 'Good frames', 'Rejected', 'Noise bytes', 'Timeouts']}
                  rows={items
                    .toReversed()
                    .map((hour) => [
                      hour.time,
                      format.moment(hour.time),
                      ...[hour.framesOk, hour.framesRejected, hour.noiseBytes, hour.timeouts].map(format.count),
                    ])}
                  empty="No traffic in the last day."
                />
              )}
            </Loaded>
          </Card>
        </>
      )}
    </Loaded>
  );
}

const Code = ({ code, name }: DeviceError | ErrorSummary): JSX.Element => (
  <code>{code === name ? name : `${name} (${code})`}</code>
);

export function Errors({ id }: { id: string }): JSX.Element {
  const summary = useResource<Page<ErrorSummary>>(`${devicePath(id)}/errors/summary`, { everyMs: 2000 });
  const log = useResource<Page<DeviceError>>(`${devicePath(id)}/errors?order=desc&limit=50`, { everyMs: 2000 });
  return (
    <>
      <Card title="Error codes">
        <Loaded from={summary}>
          {({ items }) => (
            <Table
              head={['Code', 'Meaning', 'Count', 'First', 'Last']}
              rows={items.map((error) => [
                `${error.code} ${error.name}`,
                <Code key="code" {...error} />,
                error.description,
                format.count(error.count),
                format.moment(error.first),
                format.ago(error.last),
              ])}
              empty="This device has reported no errors."
            />
          )}
        </Loaded>
      </Card>
      {Boolean(log.data?.items.length) && (
        <Card title="Latest errors">
          <Table
            head={['Time', 'Code', 'Meaning', 'Value']}
            rows={
              log.data?.items.map((error, index) => [
                `${index}`,
                format.moment(error.time),
                <Code key="code" {...error} />,
                error.description,
                format.value(error.value),
              ]) ?? []
            }
            empty=""
          />
        </Card>
      )}
      <SetAsideList of={{ device: id }} />
    </>
  );
}
