import type { JSX } from 'preact';
import { type Address, amend, href } from '../address.ts';
import { post, queryOf } from '../api.ts';
import { Status } from '../control/words.tsx';
import * as format from '../format.ts';
import { Badge, Card, Choice, Failure, PagedTable, type Row, type Tone } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Alarm, Page } from '../types.ts';
import { conditionText, lengthText, TONES, worstText } from './alarm-words.ts';

const PAGE = 50;
const SHOWN: Record<string, Record<string, string>> = {
  all: {},
  active: { active: 'true' },
  unacknowledged: { acknowledged: 'false' },
};
const OUTCOMES: Record<string, Tone> = { delivered: 'good', failed: 'bad', pending: 'busy' };

/** The active alarms of a device or a gateway, in the colour of the gravest. */
export function AlarmMark({ alarms, to }: { alarms: Alarm[]; to?: string }): JSX.Element | null {
  const gravest = (['critical', 'warning', 'info'] as const).find((one) =>
    alarms.some(({ severity }) => severity === one),
  );
  if (!gravest) return null;
  const text = format.counted(alarms.length, 'alarm');
  return to ? (
    <a class={`badge ${TONES[gravest]}`} href={to}>
      {text}
    </a>
  ) : (
    <Badge tone={TONES[gravest]}>{text}</Badge>
  );
}

/** Its chart, with as much time before and after as it lasted. */
function placeOf({ device, gateway, kind, startedAt, endedAt }: Alarm): string {
  if (!device) return href(gateway ? ['gateways', gateway] : ['gaps']);
  if (kind === 'error') return href(['devices', device, 'errors']);
  const [start, end] = [Date.parse(startedAt), endedAt ? Date.parse(endedAt) : Date.now()];
  const margin = Math.max(60_000, end - start);
  return href(['devices', device], { from: `${start - margin}`, to: `${end + margin}` });
}

function Notifications({ of }: { of: Alarm }): JSX.Element {
  return (
    <>
      {of.notifications.map(({ id, target, event, status, error }) => (
        <small key={id}>
          {target}: {event} <Badge tone={OUTCOMES[status] ?? 'plain'}>{status}</Badge> {error}
        </small>
      ))}
      {of.commands.map(({ event, device, status, reason }) => (
        <small key={event}>
          command to <a href={href(['devices', device, 'commands'])}>{device}</a>: {event} <Status of={status} />{' '}
          {reason}
        </small>
      ))}
    </>
  );
}

interface AlarmListProps {
  device?: string;
  query: Address['query'];
  mayAcknowledge: boolean;
}

export function AlarmList({ device, query: { show = 'all', cursor }, mayAcknowledge }: AlarmListProps): JSX.Element {
  const filter = queryOf({ ...SHOWN[show], device, order: 'desc', limit: PAGE, cursor });
  const alarms = useResource<Page<Alarm>>(`/alarms?${filter}`, { everyMs: 2000 });
  const { error, run } = useAction();
  const acknowledge = (id: string): void => run(() => post(`/alarms/${id}/acknowledge`).then(alarms.reload));
  const row = (alarm: Alarm): Row => {
    const { id, rule, severity, active, endReason, acknowledgedAt, acknowledgedBy } = alarm;
    return [
      id,
      <span key="state" class="row">
        <Badge tone={active ? TONES[severity] : 'plain'}>{severity}</Badge>
        <small>{endReason ?? 'active'}</small>
        {alarm.readingsChanged && <Badge tone="plain">readings changed</Badge>}
      </span>,
      <>
        <a class="name" href={placeOf(alarm)}>
          {alarm.device ?? alarm.gateway ?? 'direct devices and hubs'}
        </a>
        <small>
          {rule}: {alarm.kind === 'offline' ? 'offline' : conditionText(alarm.condition)}
        </small>
      </>,
      <>
        {format.moment(alarm.startedAt)}
        <small>for {lengthText(alarm)}</small>
      </>,
      worstText(alarm, alarm.unit),
      alarm.notifications.length + alarm.commands.length > 0 && <Notifications key="told" of={alarm} />,
      acknowledgedAt ? (
        <>
          {acknowledgedBy}
          <small>{format.moment(acknowledgedAt)}</small>
        </>
      ) : (
        mayAcknowledge && (
          <button key="acknowledge" type="button" onClick={() => acknowledge(id)}>
            Acknowledge
          </button>
        )
      ),
    ];
  };
  const choose = (next: string): void => amend({ show: next, cursor: undefined });
  return (
    <Card title="Alarms" aside={<Choice label="Show" options={Object.keys(SHOWN)} chosen={show} choose={choose} />}>
      <Failure>{error}</Failure>
      <PagedTable
        from={alarms}
        cursor={cursor}
        row={row}
        head={['State', 'Alarm', 'Since', 'Worst', 'Notified', 'Acknowledged by']}
        empty="No alarm to show."
      />
    </Card>
  );
}
