import type { JSX } from 'preact';
import { type Address, href } from '../address.ts';
import { History } from '../admin/audit.tsx';
import { gatewayPath, queryOf } from '../api.ts';
import { SetAsideList } from '../device/set-aside.tsx';
import { DeviceList } from '../fleet/device-list.tsx';
import { Gaps } from '../fleet/gaps.tsx';
import * as format from '../format.ts';
import { Badge, Card, Figures, Heading, Loaded, Notice, Presence, Table, Tabs, Tags, Warnings } from '../parts.tsx';
import { useRefresh } from '../refresh.ts';
import { useResource } from '../resource.ts';
import { may } from '../rights.ts';
import { Settings } from '../settings/settings.tsx';
import type { Gateway, Me } from '../types.ts';
import { AddDevice } from './add-device.tsx';
import { Configuration } from './config.tsx';
import { Wire } from './wire.tsx';

function skew(ms: number | null): string {
  if (ms === null) return '–';
  return Math.abs(ms) < 1000 ? 'under 1 s' : `${format.span(Math.abs(ms) / 1000)} ${ms > 0 ? 'ahead' : 'behind'}`;
}

function Overview({
  gateway: { id, spool, lostRecords, clockSkewMs, links, traffic, shared },
  cursor,
}: {
  gateway: Gateway;
  cursor?: string;
}): JSX.Element {
  return (
    <>
      <Card title="Spool, uplink and clock">
        <Figures
          of={{
            'Records waiting': spool ? format.count(spool.records) : '–',
            'Size on disk': spool ? format.bytes(spool.bytes) : '–',
            'Oldest record': spool?.records ? format.span(spool.ageSeconds) : '–',
            'Records lost': format.count(lostRecords),
            Sent: traffic ? format.bytes(traffic.sent) : '–',
            Received: traffic ? format.bytes(traffic.received) : '–',
            'Clock skew': skew(clockSkewMs),
          }}
        />
      </Card>
      <Card title="Links">
        <Table
          head={['Link', 'State', 'Port', 'Good frames', 'Error rate', 'Timeouts', 'Skipped polls', 'Reopenings']}
          rows={links.map(({ name, driver, address, state, error, counters }) => [
            name,
            <>
              <a class="name" href={href(['gateways', id], { link: name })}>
                {name}
              </a>
              <small>{driver}</small>
            </>,
            <>
              <Badge tone={state === 'open' ? 'good' : 'bad'}>{state}</Badge>
              <small>{error}</small>
            </>,
            <code key="port">{address}</code>,
            format.count(counters.framesOk),
            format.percent(counters.errorRate),
            format.count(counters.timeouts),
            format.count(counters.pollsSkipped),
            format.count(counters.reopenings),
          ])}
          empty={shared ? 'None to show.' : 'The gateway has reported no links.'}
        />
      </Card>
      <Gaps gateway={id} />
      <DeviceList filter={queryOf({ gateway: id })} cursor={cursor} />
    </>
  );
}

export function GatewayPage({
  id,
  tab = '',
  query: { link, cursor },
  me,
}: {
  id: string;
  tab?: string;
  query: Address['query'];
  me: Me;
}): JSX.Element {
  const resource = useResource<Gateway>(gatewayPath(id), { everyMs: 2000 });
  useRefresh(id);
  const hasAgent = resource.data?.format === 'wireloom';
  const mayChange = !(me.customer && resource.data?.shared);
  const titles = {
    '': 'Overview',
    'add-device': hasAgent && mayChange && me.role === 'admin' && 'Add device',
    config: hasAgent && mayChange && 'Configuration',
    history: me.role === 'admin' && 'History',
    settings: mayChange && may(me, 'operate') && 'Settings',
  };
  const body = (gateway: Gateway): JSX.Element => {
    if (tab === 'add-device' && titles[tab]) return <AddDevice gateway={id} />;
    if (tab === 'config' && titles[tab]) return <Configuration id={id} me={me} cursor={cursor} />;
    if (tab === 'history' && titles[tab]) return <History subject={id} cursor={cursor} />;
    if (tab === 'settings' && titles[tab]) return <Settings of={gateway} me={me} onSaved={resource.reload} />;
    // One that was never heard may only hold the devices of an imported file.
    if (hasAgent && gateway.lastSeen)
      return link ? <Wire key={link} gateway={id} link={link} /> : <Overview gateway={gateway} cursor={cursor} />;
    return (
      <>
        <DeviceList filter={queryOf({ gateway: id })} cursor={cursor} />
        <SetAsideList of={{ gateway: id }} />
      </>
    );
  };
  return (
    <Loaded from={resource}>
      {(gateway) => (
        <>
          <Heading
            title={id}
            facts={
              <>
                {gateway.label && <span>{gateway.label}</span>}
                <span>{hasAgent ? 'Gateway' : `Hub, ${gateway.format}`}</span>
                {gateway.version && <span>agent {gateway.version}</span>}
                {!me.customer && gateway.customer && <span>customer {gateway.customer}</span>}
                <span>seen {format.ago(gateway.lastSeen)}</span>
              </>
            }
          >
            <Presence online={gateway.online} />
            <Tags of={gateway} />
          </Heading>
          <Notice tone="warn">
            {hasAgent &&
              !gateway.online &&
              gateway.lastSeen &&
              `This is its last report, from ${format.moment(gateway.lastSeen)}. If the agent is running, it keeps capturing.`}
          </Notice>
          <Notice tone="plain">
            {!mayChange && 'This gateway also serves others, so its links and settings are with the operator.'}
          </Notice>
          <Warnings of={gateway} />
          <Tabs label="Gateway" path={['gateways', id]} titles={titles} current={link ? 'link' : tab} />
          {body(gateway)}
        </>
      )}
    </Loaded>
  );
}
