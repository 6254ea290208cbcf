import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type uPlot from 'uplot';
import { HOUR_MS } from '../../../base/duration.ts';
import type { Address } from '../address.ts';
import { queryOf } from '../api.ts';
import { LONE_POINTS, withBreaks } from '../chart/plot-lines.ts';
import { NoReadings, RangeControls, type Window, windowOf, zoom } from '../chart/range.tsx';
import { color, usePlot } from '../chart/use-plot.ts';
import * as format from '../format.ts';
import { Card, Failure, Loaded, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Across, Device } from '../types.ts';

export interface Compared {
  metric: string;
  devices: Device[];
  query: Address['query'];
}

export const titleOf = ({ id, label }: Device): string => (label ? `${label} (${id})` : id);
export const latestOf = (devices: Device[], metric: string): number =>
  Math.max(...devices.map(({ latest }) => Date.parse(latest[metric]?.time ?? '') || 0));
export const withUnit = (value: number | null, { latest }: Device, metric: string): string =>
  value === null ? '–' : `${format.value(value)} ${latest[metric]?.unit ?? ''}`;

/** Undefined draws a line on, and null breaks it, as after a device's silence. */
function columnsOf({ items, bucket }: Across, devices: Device[]): uPlot.AlignedData {
  const lines = devices.map(({ id, silenceLimit }) => {
    const own = items.filter(({ device }) => device === id);
    return new Map(withBreaks(own, bucket, silenceLimit * 1000).map(([time, item]) => [time, item?.avg ?? null]));
  });
  const times = [...new Set(lines.flatMap((line) => [...line.keys()]))].sort((a, b) => a - b);
  return [times, ...lines.map((line) => times.map((time) => line.get(time)))];
}

function Lines({
  metric,
  devices,
  series,
  shown,
}: Omit<Compared, 'query'> & { series: Across; shown: Window }): JSX.Element {
  const shape = JSON.stringify([metric, devices.map(titleOf)]);
  const element = usePlot({
    height: 320,
    ...shown,
    zoom,
    shape,
    data: useMemo(() => columnsOf(series, devices), [series, shape]),
    options: () => ({
      series: [
        { label: 'time', value: (_, time) => (time === null ? '–' : format.moment(time)) },
        ...devices.map(
          (device, index): uPlot.Series => ({
            label: titleOf(device),
            value: (_, value) => withUnit(value ?? null, device, metric),
            stroke: color(`series-${index}`),
            width: 1.75,
            points: LONE_POINTS,
          }),
        ),
      ],
    }),
  });
  const label = `Chart of ${metric} for ${format.counted(devices.length, 'device')}`;
  return <div ref={element} class="plot several" role="img" aria-label={label} />;
}

export function CompareLines({ metric, devices, query }: Compared): JSX.Element {
  const shown = windowOf({ ...query, range: query.range ?? '24h' });
  const asked = queryOf({ metric, device: devices.map(({ id }) => id), ...shown.asked, points: 400, tz: format.zone });
  const series = useResource<Across>(`/series?${asked}`, {
    everyMs: shown.to - shown.from > HOUR_MS ? 30_000 : 5000,
  });
  const figures = ({ items }: Across, device: Device): string[] => {
    const own = items.filter((item) => item.device === device.id);
    const total = (field: 'sum' | 'count'): number => own.reduce((sum, item) => sum + (item[field] ?? 0), 0);
    const [least, most] = [Math.min(...own.map(({ min }) => min ?? 0)), Math.max(...own.map(({ max }) => max ?? 0))];
    return [least, total('sum') / total('count'), most].map((value) =>
      withUnit(own.length > 0 ? value : null, device, metric),
    );
  };
  return (
    <>
      <div class="row">
        <RangeControls shown={shown} />
      </div>
      <Card title={metric}>
        <Failure>{series.data && series.error}</Failure>
        <Loaded from={series}>
          {(data) =>
            data.items.length === 0 ? (
              <NoReadings latest={latestOf(devices, metric)} />
            ) : (
              <>
                <Lines metric={metric} devices={devices} series={data} shown={shown} />
                <Table
                  head={['Device', 'Least', 'Mean', 'Greatest']}
                  rows={devices.map((device) => [device.id, titleOf(device), ...figures(data, device)])}
                  empty=""
                />
              </>
            )
          }
        </Loaded>
      </Card>
    </>
  );
}
