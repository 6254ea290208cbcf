import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Address, href } from '../address.ts';
import { queryOf, request, save, send } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Failure, Heading, onFields, type Row, Suggestions, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { MetricName, Page, Usage } from '../types.ts';
import { FLAG_MEANINGS } from './flags.ts';
import { PERIODS } from './periods.ts';

const SHOWN = 500;

type Item = Usage['items'][number];
type Asked = Record<string, string>;

const dateOf = (year: number, month: number, day: number): string =>
  new Date(Date.UTC(year, month, day)).toISOString().slice(0, 10);

/** The form's last day is included. */
function askedOf({ metric = '', tag = '', from = '', last = '', bucket = '' }: Asked): Asked {
  const [year = 0, month = 1, day = 1] = last.split('-').map(Number);
  return { metric, tag: tag.trim(), from, to: dateOf(year, month - 1, day + 1), bucket, tz: format.zone };
}

function rowOf({ device, label, metric, time, start, end, use, unit, flags, startTime, endTime }: Item): Row {
  const reading = (value: number | null, at: string | null): JSX.Element => (
    <>
      {value === null ? '–' : format.exactly(value, 3)}
      <small>{at && format.moment(at)}</small>
    </>
  );
  const days = href(['compare'], {
    metric,
    devices: device,
    view: 'days',
    until: endTime ? `${Date.parse(endTime)}` : undefined,
  });
  return [
    `${device} ${time}`,
    <a key="meter" class="name" href={days}>
      {label ?? device}
    </a>,
    <span key="period" class="whole">
      {format.day(Date.parse(time))}
    </span>,
    reading(start, startTime),
    reading(end, endTime),
    use === null ? 'no readings' : `${format.exactly(use, 3)} ${unit ?? ''}`,
    flags.length > 0 &&
      flags.map((flag) => (
        <small key={flag}>
          <Badge tone={flag === 'meterChange' ? 'plain' : 'warn'}>{flag}</Badge> {FLAG_MEANINGS[flag]}
        </small>
      )),
  ];
}

export function UsageReport({ query }: { query: Address['query'] }): JSX.Element {
  const [metric, setMetric] = useState(query.metric ?? '');
  const metrics = useResource<Page<MetricName>>(`/metric-names?${queryOf({ search: metric, limit: 200 })}`, {
    everyMs: 60_000,
  });
  const [{ busy, error, run }, [items, setItems]] = [useAction(), useState<Item[]>()];
  const [year, month] = [new Date().getFullYear(), new Date().getMonth()];
  async function ask(asked: Asked, as: string): Promise<void> {
    const path = `/reports/usage?${queryOf({ ...asked, format: as, locale: new Intl.NumberFormat().resolvedOptions().locale })}`;
    if (as === 'json') setItems((await send<Usage>('GET', path)).items);
    else save(await (await request(path)).blob(), `usage-${asked.from}.${as}`);
  }
  const submit = (event: SubmitEvent): void =>
    onFields((given) => run(() => ask(askedOf(given), (event.submitter as HTMLButtonElement).value)))(event);
  return (
    <>
      <Heading
        title="Usage report"
        facts={`What each meter has shown and counted, by the calendar of ${format.zone}.`}
      />
      <Card title="Meters and periods">
        <form class="stack wide" onSubmit={submit} onInput={() => setItems(undefined)}>
          <div class="fields">
            <label class="grow">
              Metric
              <input
                name="metric"
                list="metrics"
                required
                autocapitalize="off"
                value={metric}
                onInput={({ currentTarget }) => setMetric(currentTarget.value)}
              />
            </label>
            <label>
              Devices with the tag
              <input name="tag" placeholder="all devices" autocapitalize="off" />
            </label>
            <label>
              First day
              <input name="from" type="date" required defaultValue={dateOf(year, month - 1, 1)} />
            </label>
            <label>
              Last day
              <input name="last" type="date" required defaultValue={dateOf(year, month, 0)} />
            </label>
            <label>
              A row for each
              <select name="bucket">
                {Object.entries(PERIODS).map(([bucket, title]) => (
                  <option key={bucket} value={bucket}>
                    {title}
                  </option>
                ))}
              </select>
            </label>
          </div>
          <div class="row">
            {Object.entries({ json: 'Show', xlsx: 'Download xlsx', csv: 'Download CSV' }).map(([as, title]) => (
              <button key={as} type="submit" value={as} class={as === 'json' ? 'primary' : ''} disabled={busy}>
                {title}
              </button>
            ))}
          </div>
        </form>
        <Suggestions id="metrics" of={metrics.data?.items.map((item) => item.metric)} />
        <Failure>{error}</Failure>
      </Card>
      {items && !error && (
        <Card title="Use">
          <Table
            head={['Meter', 'Period', 'Start', 'End', 'Use', 'Flags']}
            rows={items.slice(0, SHOWN).map(rowOf)}
            empty="No such device has this metric."
          />
          {items.length > SHOWN && (
            <small>
              These are the first {SHOWN} of {format.count(items.length)} rows. A download has them all.
            </small>
          )}
        </Card>
      )}
    </>
  );
}
