import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { DAY_MS } from '../../../base/duration.ts';
import { href } from '../address.ts';
import { customers } from '../admin/fields.tsx';
import { AlarmMark } from '../alarms/alarm-list.tsx';
import { devicePath, queryOf } from '../api.ts';
import { useCell } from '../cell.ts';
import * as format from '../format.ts';
import { useLive } from '../live.ts';
import { Badge, Card, PagedTable, Presence, type Row } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Alarm, Device, Latest, Page, Series } from '../types.ts';

const PAGE = 50;
const VALUES_SHOWN = 3;

/** Asks for its data only once it has scrolled into view. */
function Sparkline({ id, metric }: { id: string; metric: string }): JSX.Element {
  const element = useRef<SVGSVGElement>(null);
  const [seen, setSeen] = useState(false);
  useEffect(() => {
    const observer = new IntersectionObserver(
      (entries) => entries.some(({ isIntersecting }) => isIntersecting) && setSeen(true),
    );
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, []);
  const series = useResource<Series>(
    seen ? `${devicePath(id)}/series?${queryOf({ metric, from: '-24h', bucket: '30m' })}` : undefined,
    { everyMs: 60_000 },
  );
  const items = (series.data?.items ?? []).map(({ time, avg }) => ({ time, avg: avg ?? 0 }));
  const [low, high] = [Math.min, Math.max].map((end) => end(...items.map(({ avg }) => avg))) as [number, number];
  const points = items.map(
    ({ time, avg }) =>
      `${118 - ((Date.now() - Date.parse(time)) / DAY_MS) * 114},${high > low ? 25 - (22 * (avg - low)) / (high - low) : 14}`,
  );
  return (
    <svg ref={element} class="sparkline" viewBox="0 0 120 28" role="img" aria-label={`${metric} over the last day`}>
      {points.length > 0 && <polyline points={[points[0], ...points].join(' ')} />}
      {points.length > 0 && <polyline class="now" points={`${points.at(-1)} ${points.at(-1)}`} />}
    </svg>
  );
}

function Values({ latest }: { latest: [string, Latest][] }): JSX.Element {
  return (
    <div class="values">
      {latest.slice(0, VALUES_SHOWN).map(([metric, { value, unit }]) => (
        <span key={metric}>
          <small>{metric}</small>
          <span>
            <b>{format.value(value)}</b> {unit}
          </span>
        </span>
      ))}
      {latest.length > VALUES_SHOWN && <small>+{latest.length - VALUES_SHOWN} more</small>}
    </div>
  );
}

/** One page at a time, so that the size of the fleet does not matter. */
export function DeviceList({ filter, cursor }: { filter: string; cursor?: string }): JSX.Element {
  const devices = useResource<Page<Device>>(`/devices?${filter}&${queryOf({ limit: PAGE, cursor })}`, {
    leastMs: 1000,
  });
  const ids = devices.data?.items.map(({ id }) => id) ?? [];
  const alarms = useResource<Page<Alarm>>(ids.length > 0 ? `/alarms?active&${queryOf({ device: ids })}` : undefined, {
    leastMs: 1000,
  });
  const latestOf = useLive(ids, ({ type }) => type !== 'reading' && (type === 'alarm' ? alarms : devices).reload());
  const hasCustomers = useCell(customers).length > 0;
  const row = (device: Device): Row => {
    const { id, customer, label, driver, online, needs, errorCount, lastSeen } = device;
    const latest = latestOf(device);
    const charted = latest.find(([, { value }]) => typeof value === 'number')?.[0];
    return [
      id,
      <>
        <a class="name" href={href(['devices', id])}>
          {id}
        </a>
        <small>
          {[device.format === 'wireloom' ? driver : device.format, label, hasCustomers && customer]
            .filter(Boolean)
            .join(' · ')}
        </small>
      </>,
      <span key="state" class="row">
        <Presence online={online} />
        <AlarmMark
          alarms={alarms.data?.items.filter((alarm) => alarm.device === id) ?? []}
          to={href(['devices', id, 'alarms'])}
        />
        {needs.map((command) => (
          <Badge key={command} tone="warn">
            needs {command}
          </Badge>
        ))}
      </span>,
      latest.length > 0 && <Values key="values" latest={latest} />,
      charted && <Sparkline key="day" id={id} metric={charted} />,
      errorCount > 0 && (
        <a key="errors" class="badge bad" href={href(['devices', id, 'errors'])}>
          {format.count(errorCount)}
        </a>
      ),
      format.ago(lastSeen),
    ];
  };
  return (
    <Card title="Devices">
      <PagedTable
        from={devices}
        cursor={cursor}
        row={row}
        name="devices"
        head={['Device', 'State', 'Latest', 'Last day', 'Errors', 'Seen']}
        empty="No device to show. A gateway's devices appear once its agent runs."
      />
    </Card>
  );
}
