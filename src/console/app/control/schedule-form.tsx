import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { href } from '../address.ts';
import { post } from '../api.ts';
import * as format from '../format.ts';
import { Card, Failure, NameField, onFields, Suggestions } from '../parts.tsx';
import { PERIODS } from '../reports/periods.ts';
import { useAction, useResource } from '../resource.ts';
import type { Me, Page, Schedule, Target } from '../types.ts';
import {
  batchIn,
  CommandFields,
  type Fields,
  LimitFields,
  SelectionFields,
  selectionIn,
  ZoneField,
} from './fields.tsx';

const EXAMPLES = {
  '0 6 * * mon-fri': 'weekdays at 06:00',
  '0 22 * * *': 'each day at 22:00',
  '0 6 1 * *': 'on the first of each month',
};

function bodyOf(fields: Fields): object {
  const { id, cron, tz, work, metric, period, bucket, notify = '' } = fields;
  if (work === 'command') return { id, cron, tz, command: batchIn(fields) };
  return { id, cron, tz, report: { ...selectionIn(fields), metric, period, bucket, notify: format.listIn(notify) } };
}

function ReportFields({ me }: { me: Me }): JSX.Element {
  const targets = useResource<Page<Target>>(me.role === 'admin' ? '/targets' : undefined);
  return (
    <>
      <label>
        Metric
        <input name="metric" required autocapitalize="off" />
      </label>
      {Object.entries({ period: 'Of the last', bucket: 'A row for each' }).map(([name, title]) => (
        <label key={name}>
          {title}
          <select name={name}>
            {Object.entries(PERIODS).map(([length, word]) => (
              <option key={length} value={length}>
                {word}
              </option>
            ))}
          </select>
        </label>
      ))}
      <label>
        Mail to
        <input name="notify" list="mail" required placeholder="targets, with commas" />
      </label>
      <Suggestions id="mail" of={targets.data?.items.flatMap(({ id, type }) => (type === 'email' ? id : []))} />
    </>
  );
}

export function ScheduleForm({ me }: { me: Me }): JSX.Element {
  const [[work, setWork], { busy, error, run }] = [useState('command'), useAction()];
  const add = async (fields: Fields): Promise<void> => {
    location.hash = href(['schedules', (await post<Schedule>('/schedules', bodyOf(fields))).id]);
  };
  return (
    <Card title="New schedule">
      <form class="stack" onSubmit={onFields((fields) => run(() => add(fields)))}>
        <div class="fields">
          <NameField example="lights-off" />
          <label>
            When, as cron
            <input name="cron" list="crons" required autocapitalize="off" autocomplete="off" placeholder="0 22 * * *" />
          </label>
          <ZoneField />
          <label>
            It is to
            <select name="work" onChange={({ currentTarget }) => setWork(currentTarget.value)}>
              <option value="command">send a command</option>
              <option value="report">mail the usage report</option>
            </select>
          </label>
        </div>
        <small>Cron has five fields: minute, hour, day of the month, month and weekday. A star is any.</small>
        <div class="fields">
          <SelectionFields />
          {work === 'command' && <CommandFields first="set" />}
        </div>
        <div class="fields">
          {work === 'command' ? <LimitFields /> : <ReportFields me={me} />}
          <button type="submit" class="primary" disabled={busy}>
            Add schedule
          </button>
        </div>
      </form>
      <datalist id="crons">
        {Object.entries(EXAMPLES).map(([cron, words]) => (
          <option key={cron} value={cron} label={words} />
        ))}
      </datalist>
      <Failure>{error}</Failure>
    </Card>
  );
}
