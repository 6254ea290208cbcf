import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { type Address, amend, href } from '../address.ts';
import { AlarmMark } from '../alarms/alarm-list.tsx';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Choice, Empty, Heading, Loaded, Presence } from '../parts.tsx';
import { useResource } from '../resource.ts';
import { managesAll } from '../rights.ts';
import type { Alarm, Gap, Gateway, Me, Page } from '../types.ts';
import { AddGateway } from './add-gateway.tsx';
import { DeviceList } from './device-list.tsx';
import { PlainClients } from './plain-clients.tsx';

const GATEWAYS_SHOWN = 8;
const STATES: Record<string, string | undefined> = { all: undefined, online: 'true', offline: 'false' };

const closedLinks = ({ links }: Gateway): number => links.filter(({ state }) => state === 'closed').length;
const trouble = (gateway: Gateway): number =>
  2 * Number(!gateway.online) + Number(closedLinks(gateway) + gateway.warnings.length > 0);

function GatewayTile({ gateway, alarms }: { gateway: Gateway; alarms: Alarm[] }): JSX.Element {
  const { id, label, online, devices, lastSeen, spool, lostRecords, warnings } = gateway;
  return (
    <a class="card tile" href={href(['gateways', id])}>
      <span class="row">
        <strong>{id}</strong>
        <Presence online={online} />
      </span>
      <span class="muted">
        {label && `${label} · `}
        {format.counted(devices, 'device')} · seen {format.ago(lastSeen)}
      </span>
      <span class="row">
        <AlarmMark alarms={alarms.filter((alarm) => alarm.gateway === id)} />
        {closedLinks(gateway) > 0 && <Badge tone="bad">{format.counted(closedLinks(gateway), 'link')} closed</Badge>}
        {spool && spool.ageSeconds > 30 && <Badge tone="warn">{format.count(spool.records)} waiting</Badge>}
        {lostRecords > 0 && <Badge tone="warn">{format.count(lostRecords)} lost</Badge>}
        {warnings.length > 0 && <Badge tone="warn">{format.counted(warnings.length, 'warning')}</Badge>}
      </span>
    </a>
  );
}

/** Those in trouble come first. */
function Gateways({
  page: { items, next },
  search,
  alarms,
}: {
  page: Page<Gateway>;
  search: string;
  alarms: Alarm[];
}): JSX.Element {
  const alarmed = new Set(alarms.map(({ gateway }) => gateway));
  const [shown, setShown] = useState(GATEWAYS_SHOWN);
  const found = items
    .filter(({ id, label, tags }) => [id, label, ...tags].join(' ').toLowerCase().includes(search.toLowerCase()))
    .sort((a, b) => trouble(b) - trouble(a) || Number(alarmed.has(b.id)) - Number(alarmed.has(a.id)));
  return (
    <section class="tiles" aria-label="Gateways">
      {found.slice(0, shown).map((gateway) => (
        <GatewayTile key={gateway.id} gateway={gateway} alarms={alarms} />
      ))}
      {found.length > shown && (
        <button type="button" onClick={() => setShown(shown * 4)}>
          More of {format.count(found.length)}
          {next && '+'} gateways
        </button>
      )}
    </section>
  );
}

export function Fleet({ me, query }: { me: Me; query: Address['query'] }): JSX.Element {
  const { search = '', state = 'all' } = query;
  const gateways = useResource<Page<Gateway>>('/gateways');
  const anyDevice = useResource<Page<unknown>>('/devices?limit=1');
  const alarms = useResource<Page<Alarm>>('/alarms?active&order=desc').data?.items ?? [];
  const [gap] = useResource<Page<Gap>>('/gaps?limit=1').data?.items ?? [];
  // Once the guide is on show it stays, since it holds a password that is shown only once.
  const guiding = useRef(false);
  guiding.current ||= gateways.data?.items.length === 0 && anyDevice.data?.items.length === 0;
  if (guiding.current)
    return me.role === 'admin' ? (
      <AddGateway first />
    ) : (
      <Empty>Nothing is connected yet. Adding a gateway takes the role admin.</Empty>
    );
  return (
    <>
      <Heading title="Fleet">
        <AlarmMark alarms={alarms} to={href(['alarms'], { show: 'active' })} />
        {gap && <a href={href(['gaps'])}>Latest gap {format.ago(gap.time)}</a>}
        {me.role === 'admin' && (
          <span class="row end">
            <a class="button" href={href(['add-gateway'])}>
              Add gateway
            </a>
            <a class="button" href={href(['register'])}>
              Add device or hub
            </a>
          </span>
        )}
      </Heading>
      <div class="row">
        <input
          type="search"
          class="search"
          aria-label="Search"
          placeholder="Search by id, label or tag"
          value={search}
          onInput={({ currentTarget }) => amend({ search: currentTarget.value, cursor: undefined }, true)}
        />
        <Choice
          label="State"
          options={Object.keys(STATES)}
          chosen={state}
          choose={(next) => amend({ state: next, cursor: undefined })}
        />
      </div>
      <Loaded from={gateways}>{(page) => <Gateways page={page} search={search} alarms={alarms} />}</Loaded>
      {managesAll(me) && <PlainClients />}
      <DeviceList filter={queryOf({ search, online: STATES[state] })} cursor={query.cursor} />
    </>
  );
}
