import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Address, href } from '../address.ts';
import { History } from '../admin/audit.tsx';
import { AlarmList, AlarmMark } from '../alarms/alarm-list.tsx';
import { devicePath, queryOf } from '../api.ts';
import { Corrections } from '../corrections/corrections.tsx';
import * as format from '../format.ts';
import { Wire } from '../gateway/wire.tsx';
import { type LiveEvent, useLive } from '../live.ts';
import { Badge, Heading, Loaded, Notice, Presence, Tabs, Tags, Warnings } from '../parts.tsx';
import { useRefresh } from '../refresh.ts';
import { useResource } from '../resource.ts';
import { may } from '../rights.ts';
import { Settings } from '../settings/settings.tsx';
import type { Alarm, Device, Gateway, Me, Page } from '../types.ts';
import { Charts } from './charts.tsx';
import { Commands } from './commands.tsx';
import { Controls } from './controls.tsx';
import { Errors, Statistics } from './device-figures.tsx';
import { SetAsideList } from './set-aside.tsx';

export function DevicePage({
  id,
  tab = 'charts',
  query,
  me,
}: {
  id: string;
  tab?: string;
  query: Address['query'];
  me: Me;
}): JSX.Element {
  const resource = useResource<Device>(devicePath(id));
  // A customer's device may be on a gateway that is not theirs.
  const own = useResource<Page<Gateway>>(me.customer && resource.data?.gateway ? '/gateways' : undefined, {
    everyMs: 60_000,
  });
  const host = own.data?.items.find((one) => one.id === resource.data?.gateway);
  const isReachable = !me.customer || host !== undefined;
  useRefresh(isReachable ? resource.data?.gateway : null);
  const active = useResource<Page<Alarm>>(`/alarms?active&${queryOf({ device: id })}`);
  const [commandEvent, setCommandEvent] = useState<LiveEvent>();
  const latestOf = useLive([id], (event) => {
    if (event.type === 'alarm') active.reload();
    if (event.type === 'command' || event.type === 'open') setCommandEvent(event);
    if (event.type !== 'reading' || !Object.hasOwn(resource.data?.latest ?? {}, event.metric)) resource.reload();
  });
  const page = (device: Device): JSX.Element => {
    const { gateway, link, driver, label, online, lastSeen, needs, errorCount } = device;
    const isFirmware = device.format !== 'wireloom';
    const titles = {
      charts: 'Charts',
      alarms: 'Alarms',
      commands: 'Commands',
      statistics: 'Statistics',
      errors: <>Errors{errorCount > 0 && <Badge tone="bad">{format.count(errorCount)}</Badge>}</>,
      corrections: 'Corrections',
      wire: link && (!me.customer || host?.shared === false) && 'Wire',
      history: me.role === 'admin' && 'History',
      settings: may(me, 'operate') && 'Settings',
    };
    const facts = (
      <>
        {label && <span>{label}</span>}
        {gateway ? (
          <span>
            {isFirmware ? device.format : driver} on{' '}
            {isReachable ? <a href={href(['gateways', gateway])}>{gateway}</a> : gateway}
          </span>
        ) : (
          <span>{isFirmware ? device.format : 'Direct device'}</span>
        )}
        {!me.customer && device.customer && <span>customer {device.customer}</span>}
        <span>seen {format.ago(lastSeen)}</span>
      </>
    );
    return (
      <>
        <Heading title={id} facts={facts}>
          <Presence online={online} />
          <AlarmMark alarms={active.data?.items ?? []} to={href(['devices', id, 'alarms'])} />
          <Tags of={device} />
        </Heading>
        <Warnings of={device} />
        {needs.map((command) => (
          <Notice key={command} tone="warn">
            This device gives no readings until someone runs{' '}
            <a href={href(['devices', id, 'commands'], { command })}>{command}</a>.
          </Notice>
        ))}
        <Tabs label="Device" path={['devices', id]} titles={titles} current={tab} />
        {tab === 'charts' && isFirmware && Object.keys(device.latest).length === 0 && (
          <SetAsideList of={{ device: id }} />
        )}
        {tab === 'charts' && may(me, 'command') && Object.keys(device.controls).length > 0 && (
          <Controls device={device} latest={latestOf(device)} lastEvent={commandEvent} />
        )}
        {tab === 'charts' && <Charts device={device} latest={latestOf(device)} query={query} />}
        {tab === 'commands' && <Commands device={device} me={me} chosen={query.command} lastEvent={commandEvent} />}
        {tab === 'alarms' && <AlarmList device={id} query={query} mayAcknowledge={may(me, 'command')} />}
        {tab === 'statistics' && <Statistics id={id} />}
        {tab === 'errors' && <Errors id={id} />}
        {tab === 'corrections' && (
          <Corrections device={device} query={query} mayOperate={may(me, 'operate')} onChanged={resource.reload} />
        )}
        {tab === 'wire' && titles.wire && gateway && link && <Wire gateway={gateway} link={link} />}
        {tab === 'history' && titles.history && <History subject={id} cursor={query.cursor} />}
        {tab === 'settings' && titles.settings && <Settings of={device} me={me} onSaved={resource.reload} />}
      </>
    );
  };
  return <Loaded from={resource}>{page}</Loaded>;
}
