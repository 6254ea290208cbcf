import type { JSX } from 'preact';
import { href } from '../address.ts';
import { HistoryLink } from '../admin/audit.tsx';
import { queryOf, request, send } from '../api.ts';
import * as format from '../format.ts';
import { Card, Empty, Failure, Heading, Loaded, PagedTable, type Row, Warnings } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { may } from '../rights.ts';
import type { Me, Page, Run, Schedule } from '../types.ts';
import { ScheduleForm } from './schedule-form.tsx';
import { Counts, commandText, Status, selectionText } from './words.tsx';

const PAGE = 50;

const workText = ({ command, report, customer }: Schedule): string =>
  command
    ? `${commandText(command)}, for ${selectionText({ customer: customer ?? undefined, ...command })}`
    : `mail the use of ${[report?.metric].flat().join(', ')} to ${report?.notify.join(', ')}, for ${selectionText({ customer: customer ?? undefined, ...report })}`;

/** By the clocks that the schedule goes by, which need not be the browser's. */
const timeIn = (timeZone: string, time: string): string =>
  new Date(time).toLocaleString(undefined, { dateStyle: 'full', timeStyle: 'long', timeZone });

function Outcome({ of: { status, reason, batch, counts, mails } }: { of: Run }): JSX.Element {
  return (
    <>
      {batch && counts ? (
        <a href={href(['batches', batch])}>
          <Counts of={counts} />
        </a>
      ) : (
        <Status of={status} />
      )}
      <small>{reason && format.sentence(reason)}</small>
      {mails.map(({ target, status, error }) => (
        <small key={target}>
          {target}: {status} {error}
        </small>
      ))}
    </>
  );
}

const scheduleRow = (schedule: Schedule): Row => [
  schedule.id,
  <>
    <a class="name" href={href(['schedules', schedule.id])}>
      {schedule.id}
    </a>
    <small>{workText(schedule)}</small>
    <small>{schedule.warnings.map(format.sentence).join(' ')}</small>
  </>,
  <>
    <code>{schedule.cron}</code>
    <small>{schedule.tz}</small>
  </>,
  schedule.next[0] ? format.moment(schedule.next[0]) : <Status key="paused" of="paused" />,
  schedule.lastRun && <Outcome key="last" of={schedule.lastRun} />,
];

export function Schedules({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const list = useResource<Page<Schedule>>(`/schedules?${queryOf({ limit: PAGE, cursor })}`);
  return (
    <>
      <Card title="Schedules">
        <PagedTable
          from={list}
          cursor={cursor}
          row={scheduleRow}
          head={['Schedule', 'When', 'Next', 'Last time']}
          empty="There is no schedule yet."
        />
      </Card>
      {may(me, 'operate') && <ScheduleForm me={me} />}
    </>
  );
}

export function SchedulePage({ id, me, cursor }: { id: string; me: Me; cursor?: string }): JSX.Element {
  const [path, { busy, error, run }] = [`/schedules/${encodeURIComponent(id)}`, useAction()];
  const resource = useResource<Schedule>(path, { everyMs: 2000 });
  const runs = useResource<Page<Run>>(`${path}/runs?${queryOf({ limit: PAGE, cursor })}`, { everyMs: 2000 });
  const change = (body: object): void => run(() => send<Schedule>('PATCH', path, body).then(resource.replace));
  const remove = async (): Promise<void> => {
    if (!confirm(`Delete the schedule ${id}?`)) return;
    await request(path, { method: 'DELETE' });
    location.hash = href(['schedules']);
  };
  const page = (schedule: Schedule): JSX.Element => {
    const { cron, tz, enabled, next, author, warnings } = schedule;
    return (
      <>
        <Heading title={id} facts={format.sentence(`${workText(schedule)}, by ${author}`)}>
          {!enabled && <Status of="paused" />}
          {may(me, 'operate') && (
            <span class="row end">
              {warnings.length > 0 && (
                <button type="button" disabled={busy} onClick={() => change({})}>
                  Take over
                </button>
              )}
              <button type="button" disabled={busy} onClick={() => change({ enabled: !enabled })}>
                {enabled ? 'Pause' : 'Resume'}
              </button>
              {me.role === 'admin' && <HistoryLink kind="schedule" id={id} />}
              <button type="button" disabled={busy} onClick={() => run(remove)}>
                Delete
              </button>
            </span>
          )}
        </Heading>
        <Failure>{error}</Failure>
        <Warnings of={schedule} />
        <Card title="Next times" aside={<code>{`${cron} in ${tz}`}</code>}>
          {next.length === 0 && <Empty>None, while it is paused.</Empty>}
          <div>
            {next.map((time) => (
              <p key={time}>{timeIn(tz, time)}</p>
            ))}
          </div>
        </Card>
        <Card title="Runs">
          <PagedTable
            from={runs}
            cursor={cursor}
            row={(one) => [one.time, timeIn(tz, one.time), <Outcome key="outcome" of={one} />]}
            head={['Time', 'Outcome']}
            empty="Its first time is yet to come."
          />
        </Card>
      </>
    );
  };
  return <Loaded from={resource}>{page}</Loaded>;
}
