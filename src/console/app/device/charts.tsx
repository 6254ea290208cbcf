import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type Address, href } from '../address.ts';
import { devicePath, queryOf, request, save } from '../api.ts';
import { Plot } from '../chart/plot.tsx';
import { NoReadings, RangeControls, type Window, windowOf, zoom } from '../chart/range.tsx';
import * as format from '../format.ts';
import { Card, Empty, Failure, Loaded, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Alarm, Device, Latest, Page, Reading, Series } from '../types.ts';

const MINUTE = 60_000;
const CHARTS_AT_FIRST = 12;
/** Only for offering the link; any metric can be shown per day. */
const METER_UNIT = /^([kMG]?(Wh|varh|VAh|J)|Ah|m³|m3|l|gal)$/i;
const METER_NAME = /energy|total|count|pulses|volume/i;

function Chart({
  device,
  metric,
  latest,
  shown,
  alarms,
}: {
  device: Device;
  metric: string;
  latest: Latest;
  shown: Window;
  alarms: Alarm[];
}): JSX.Element {
  const query = queryOf({ metric, ...shown.asked, points: 400, tz: format.zone });
  // A long range hardly changes with one reading, so it is drawn again less often.
  const leastMs = Math.round(Math.min(30, Math.max(1, (shown.to - shown.from) / (30 * MINUTE)))) * 1000;
  const series = useResource<Series>(`${devicePath(device.id)}/series?${query}`, { everyMs: 30_000, leastMs });
  const span = shown.asked.to ? shown.asked : { range: shown.asked.from.slice(1) };
  useEffect(() => void (shown.asked.to || series.reload()), [latest.time]);
  return (
    <Card
      title={metric}
      aside={
        <span class="reading" title={format.moment(latest.time)}>
          <b>{format.value(latest.value)}</b> {latest.unit}
        </span>
      }
    >
      <Loaded from={series}>
        {(data) =>
          data.items.length > 0 ? (
            <Plot
              name={metric}
              series={data}
              from={shown.from}
              to={shown.to}
              silenceMs={device.silenceLimit * 1000}
              alarms={alarms.filter((alarm) => alarm.metric === metric && alarm.endReason !== 'withdrawn')}
              zoom={zoom}
            />
          ) : (
            <NoReadings latest={Date.parse(latest.time)} />
          )
        }
      </Loaded>
      <small class="row">
        <a href={href(['compare'], { metric, ...span })}>Across devices</a>
        {(METER_UNIT.test(latest.unit ?? '') || METER_NAME.test(metric)) && (
          <a href={href(['compare'], { metric, devices: device.id, view: 'days' })}>Use per day</a>
        )}
        <a href={href(['devices', device.id, 'corrections'], { metric, ...span })}>Correct</a>
      </small>
    </Card>
  );
}

function Texts({ id, metric }: { id: string; metric: string }): JSX.Element {
  const readings = useResource<Page<Reading>>(
    `${devicePath(id)}/readings?${queryOf({ metric, order: 'desc', limit: 5 })}`,
    { everyMs: 2000 },
  );
  return (
    <Card title={metric}>
      <Loaded from={readings}>
        {({ items }) => (
          <Table
            head={['Time', 'Text']}
            rows={items.map(({ time, value }, index) => [`${index}`, format.moment(time), format.value(value)])}
            empty="No readings."
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Charts({
  device,
  latest,
  query,
}: {
  device: Device;
  latest: [string, Latest][];
  query: Address['query'];
}): JSX.Element {
  const [most, setMost] = useState(CHARTS_AT_FIRST);
  const download = useAction();
  const shown = windowOf(query);
  const alarms = useResource<Page<Alarm>>(`/alarms?${queryOf({ device: device.id, ...shown.asked, order: 'desc' })}`);
  if (latest.length === 0)
    return (
      <div class="card">
        <Empty>No readings have come from this device yet.</Empty>
      </div>
    );
  const saveCsv = async (): Promise<void> =>
    save(await (await request(`${devicePath(device.id)}/export?${queryOf(shown.asked)}`)).blob(), `${device.id}.csv`);
  return (
    <>
      <div class="row">
        <RangeControls shown={shown} />
        <button type="button" class="end" disabled={download.busy} onClick={() => download.run(saveCsv)}>
          Download CSV
        </button>
      </div>
      <Failure>{download.error}</Failure>
      <div class="charts">
        {latest
          .slice(0, most)
          .map(([metric, value]) =>
            typeof value.value === 'number' ? (
              <Chart
                key={metric}
                device={device}
                metric={metric}
                latest={value}
                shown={shown}
                alarms={alarms.data?.items ?? []}
              />
            ) : (
              <Texts key={metric} id={device.id} metric={metric} />
            ),
          )}
      </div>
      {latest.length > most && (
        <button type="button" onClick={() => setMost(most * 2)}>
          More of {latest.length} metrics
        </button>
      )}
    </>
  );
}
