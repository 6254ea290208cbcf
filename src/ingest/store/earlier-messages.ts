// What only a device's earlier messages can tell of a new one.
import { DAY_MS } from '../../base/duration.ts';
import { close } from '../../platform/clock.ts';
import type { Sql } from '../../platform/database.ts';
import { readLatest } from '../../storage/read/latest.ts';
import { findSeries } from '../../storage/series.ts';
import type { SensorNames } from '../../storage/write/sensor-names.ts';
import { type Batch, ofType } from '../batch.ts';
import { Readings, type ReceivedReading } from '../readings.ts';

/** An uptime goes on from one that is at most so much less, and was heard at most so long ago. */
const UPTIME_GAP_MS = 3 * DAY_MS;

const keyOf = (device: string | undefined, metric: string): string => `${device} ${metric}`;

/** Gives the readings of sensors that have an id the metrics that those have had so far. */
export async function nameSensors(names: SensorNames, batches: Batch[]): Promise<void> {
  const subjects = batches.flatMap(({ events }) => ofType(events, 'firmware')).filter(({ places }) => places);
  const sensors = subjects.flatMap(({ device = '', places = [] }) =>
    [...places].map(([sensor, place]) => ({ device, sensor, place })),
  );
  if (sensors.length === 0) return;
  const found = await names.metricsOf(sensors);
  const metrics = new Map(sensors.map(({ device, sensor }, n) => [keyOf(device, sensor), found[n]]));
  const metricOf = (device: string | undefined, given: string): string => metrics.get(keyOf(device, given)) ?? given;
  for (const { readings } of batches)
    for (const name of readings.names) name.metric = metricOf(name.device, name.metric);
  for (const subject of subjects)
    subject.units &&= new Map([...subject.units].map(([metric, unit]) => [metricOf(subject.device, metric), unit]));
}

const mayHaveUptime = ({ own, time, seenAt }: ReceivedReading): boolean =>
  own?.uptime !== undefined && !close(time, seenAt);

/** On its 19th day, an uptime in milliseconds begins to look like seconds since 1970. Its readings stay at their arrival. */
export async function keepUptimes(sql: Sql, batches: Batch[]): Promise<void> {
  if (!batches.some(({ readings }) => readings.owns.some((own) => own?.uptime))) return;
  const lists = batches.map(({ readings }) => readings.all());
  const fields = lists
    .flat()
    .flatMap((reading) =>
      mayHaveUptime(reading) ? [{ device: reading.device, metric: reading.own?.uptime?.[0] as string }] : [],
    );
  if (fields.length === 0) return;
  const latest = new Map<string, { value: number; time: number }>();
  for (const [place, stored] of (await readLatest(sql, await findSeries(sql, fields))).entries()) {
    const { device, metric } = fields[place] as (typeof fields)[number];
    if (typeof stored?.value === 'number')
      latest.set(keyOf(device, metric), { value: stored.value, time: stored.time });
  }
  for (const [index, list] of lists.entries()) {
    const uptimes = new Map<unknown, ReceivedReading>();
    for (const reading of list) {
      const { device, metric, value, own, seenAt } = reading;
      if (typeof value === 'number') latest.set(keyOf(device, metric), { value, time: reading.time });
      if (!own?.uptime || !mayHaveUptime(reading)) continue;
      const [field, count] = own.uptime;
      const before = latest.get(keyOf(device, field));
      if (!before || Math.abs(count - before.value) > UPTIME_GAP_MS || seenAt - before.time > UPTIME_GAP_MS) continue;
      Object.assign(reading, { time: seenAt, own: undefined });
      uptimes.set(own, { ...reading, metric: field, value: count });
    }
    if (uptimes.size > 0) (batches[index] as Batch).readings = Readings.of([...list, ...uptimes.values()]);
  }
}
