import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import uPlot from 'uplot';
import { DAY_MS } from '../../../base/duration.ts';
import { amend, href } from '../address.ts';
import { queryOf } from '../api.ts';
import { color, usePlot } from '../chart/use-plot.ts';
import * as format from '../format.ts';
import { Badge, Card, Choice, Empty, Failure, Figures, Loaded, Table } from '../parts.tsx';
import { FLAG_MEANINGS, type Flag, mayBeExchange } from '../reports/flags.ts';
import { useResource } from '../resource.ts';
import type { Across, Device } from '../types.ts';
import { type Compared, latestOf, titleOf, withUnit } from './compare-lines.tsx';

const SPANS = ['7', '30', '90', '365'];

/** The start of the local day that lies so many days after that of `time`. */
function midnight(time: number, days = 0): number {
  const date = new Date(time);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + days).getTime();
}

/** For each day that has any, what each device has counted. */
function daysOf({ items }: Across, devices: Device[]): [number, (number | null)[]][] {
  const days = new Map<number, (number | null)[]>();
  for (const { time, device, increase = null } of items) {
    const [at, place] = [Date.parse(time), devices.findIndex(({ id }) => id === device)];
    if (place >= 0) days.set(at, Object.assign(days.get(at) ?? devices.map(() => null), { [place]: increase }));
  }
  return [...days];
}

/** For each device and kind of flag, the days that have it. */
function Flags({ items, devices }: Pick<Across, 'items'> & Pick<Compared, 'devices'>): JSX.Element {
  const lines = devices.flatMap((device) =>
    Object.entries(FLAG_MEANINGS).flatMap(([flag, meaning]) => {
      const flagged = items.filter((item) => item.device === device.id && item.flags?.includes(flag as Flag));
      const days = flagged.slice(0, 5).map(({ time }) => format.day(Date.parse(time)));
      const rest = flagged.length > days.length ? `, and ${flagged.length - days.length} more days` : '';
      return days.length === 0
        ? []
        : [
            <p key={`${device.id} ${flag}`}>
              <Badge tone={flag === 'meterChange' ? 'plain' : 'warn'}>{flag}</Badge> {titleOf(device)},{' '}
              {days.join('; ')}
              {rest}: {meaning}.
              {mayBeExchange(flag) &&
                flagged.slice(0, 5).map(({ metric, time }) => (
                  <small key={time}>
                    <a
                      href={href(['devices', device.id, 'corrections'], {
                        metric,
                        day: `${Date.parse(time)}`,
                        from: `${Date.parse(time) - DAY_MS}`,
                        to: `${Date.parse(time) + 2 * DAY_MS}`,
                      })}
                    >
                      Record a meter change on {format.day(Date.parse(time))}
                    </a>
                  </small>
                ))}
            </p>,
          ];
    }),
  );
  return <>{lines}</>;
}

interface BarProps extends Omit<Compared, 'query'> {
  days: ReturnType<typeof daysOf>;
  from: number;
  to: number;
}

function Bars({ metric, devices, days, from, to }: BarProps): JSX.Element {
  const width = (0.8 * DAY_MS) / devices.length;
  const bars = (index: number): uPlot.Series.PathBuilder | undefined =>
    uPlot.paths.bars?.({
      disp: {
        x0: { unit: 1, values: ({ data }) => [...data[0]].map((time) => time - 0.4 * DAY_MS + index * width) },
        size: { unit: 1, values: () => [width] },
      },
    });
  const element = usePlot({
    height: 280,
    from: from - DAY_MS / 2,
    to: to - DAY_MS / 2,
    shape: JSON.stringify([metric, devices.map(titleOf)]),
    data: useMemo(
      () => [days.map(([time]) => time), ...devices.map((_, index) => days.map(([, used]) => used[index]))],
      [days],
    ),
    options: () => ({
      scales: { y: { range: (_, least, most) => [Math.min(0, least), Math.max(1.05 * most, 0) || 1] } },
      timeAxis: { space: 60, incrs: [1, 2, 3, 5, 7, 10, 15, 30, 60, 90, 180].map((count) => count * DAY_MS) },
      series: [
        { label: 'day', value: (_, time) => (time === null ? '–' : format.day(time)) },
        ...devices.map(
          (device, index): uPlot.Series => ({
            label: titleOf(device),
            value: (_, value) => withUnit(value ?? null, device, metric),
            stroke: color(`series-${index}`),
            fill: color(`series-${index}`),
            width: 0,
            paths: bars(index),
            points: { show: false },
          }),
        ),
      ],
    }),
  });
  return <div ref={element} class="plot several" role="img" aria-label={`Use of ${metric} per day`} />;
}

/** What meters have counted on each day of the browser's calendar. Unless moved, it ends with their latest reading. */
export function CompareDays({ metric, devices, query }: Compared): JSX.Element {
  const span = SPANS.includes(query.days ?? '') ? Number(query.days) : 30;
  const lastDay = Math.min(Number(query.until) - 1 || latestOf(devices, metric), Date.now());
  const to = midnight(Math.max(lastDay, 0), 1);
  const from = midnight(to, -span);
  const asked = { metric, device: devices.map(({ id }) => id), bucket: '1d', aggregate: 'increase', tz: format.zone };
  const range = { from: new Date(Math.max(0, from)).toISOString(), to: new Date(to).toISOString() };
  // It is made from every reading of the range, so it is asked for seldom.
  const series = useResource<Across>(`/series?${queryOf({ ...asked, ...range })}`, { everyMs: 300_000 });
  const days = useMemo(() => (series.data ? daysOf(series.data, devices) : []), [series.data, asked.device.join()]);
  const total = (index: number): number => days.reduce((sum, [, used]) => sum + (used[index] ?? 0), 0);
  const withFlags = (text: string, day: number, { id }: Device): string => {
    const flags = series.data?.items.find(({ time, device }) => device === id && Date.parse(time) === day)?.flags;
    return flags?.length ? `${text} (${flags.join(', ')})` : text;
  };
  const move = (by: number): void => amend({ until: `${midnight(to, by)}` });
  return (
    <>
      <div class="row">
        <Choice
          label="Days"
          options={SPANS.map((count) => `${count}d`)}
          chosen={`${span}d`}
          choose={(next) => amend({ days: next.slice(0, -1) })}
        />
        <button type="button" onClick={() => move(-span)}>
          Earlier
        </button>
        <button type="button" disabled={to > Date.now()} onClick={() => move(span)}>
          Later
        </button>
        <a href={href(['report'], { metric })}>Usage report</a>
        <span class="muted">
          {format.day(from)} to {format.day(to - 1)}, in {format.zone}
        </span>
      </div>
      <Card title={`${metric}, use per day`}>
        <Failure>{series.data && series.error}</Failure>
        <Loaded from={series}>
          {({ items }) =>
            days.length === 0 ? (
              <Empty>No readings on these days.</Empty>
            ) : (
              <>
                <Bars {...{ metric, devices, days, from, to }} />
                <Figures
                  of={Object.fromEntries(
                    devices.map((device, index) => [
                      `${titleOf(device)}, in all`,
                      withUnit(total(index), device, metric),
                    ]),
                  )}
                />
                <Flags {...{ items, devices }} />
                <details>
                  <summary>Each day</summary>
                  <Table
                    head={['Day', ...devices.map(titleOf)]}
                    rows={[...days]
                      .reverse()
                      .map(([time, used]) => [
                        `${time}`,
                        format.day(time),
                        ...devices.map((device, index) =>
                          withFlags(withUnit(used[index] ?? null, device, metric), time, device),
                        ),
                      ])}
                    empty=""
                  />
                </details>
              </>
            )
          }
        </Loaded>
      </Card>
    </>
  );
}
