import type { JSX } from 'preact';
import { type Address, amend, href } from '../address.ts';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Card, onFields, PagedTable, type Row } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { AuditEntry, Page } from '../types.ts';

const PAGE = 50;
const FILTERS = {
  actor: ['Who', 'anybody'],
  subject: ['Subject', 'an id or address'],
  action: ['Action', 'such as rule.update'],
  customer: ['Customer', 'any'],
  from: ['From', '2027-01-05, or -24h'],
  to: ['Before', 'now'],
};

const shown = (value: unknown): string =>
  value === undefined || value === null ? '–' : typeof value === 'string' ? value : JSON.stringify(value);

/** Of a change, only what differs. */
function Details({ before, after }: AuditEntry): JSX.Element {
  const whole = after ?? before ?? {};
  const lines = Object.keys({ ...before, ...after }).flatMap((name) => {
    if (!before || !after) return whole[name] === null ? [] : `${name}: ${shown(whole[name])}`;
    return shown(before[name]) === shown(after[name]) ? [] : `${name}: ${shown(before[name])} → ${shown(after[name])}`;
  });
  return (
    <>
      {lines.map((line) => (
        <small key={line}>{line}</small>
      ))}
    </>
  );
}

/** An id says nothing of a key, a user or a command. */
function nameOf({ subject, actor, before, after }: AuditEntry): string {
  const { email, name, rule } = { ...before, ...after };
  return shown(email ?? name ?? rule ?? (subject === actor.id ? actor.name : subject));
}

function row(entry: AuditEntry): Row {
  const { id, time, actor, address, action, subject, devices } = entry;
  return [
    `${id}`,
    format.moment(time),
    <>
      <a href={href(['audit'], { actor: actor.id })}>{actor.name}</a>
      <small>{address ?? (actor.kind === 'cli' && `as ${actor.id}`)}</small>
    </>,
    <code key="action">{action}</code>,
    <>
      <a href={href(['audit'], { subject })}>{nameOf(entry)}</a>
      <small>{devices.join(', ')}</small>
    </>,
    <Details key="details" {...entry} />,
  ];
}

/** The entries that pass a filter, such as those of one thing. */
export function History({ cursor, ...filter }: Address['query']): JSX.Element {
  const entries = useResource<Page<AuditEntry>>(
    `/audit?${queryOf({ ...filter, tz: format.zone, limit: PAGE, cursor })}`,
  );
  return (
    <Card title="History">
      <PagedTable
        from={entries}
        cursor={cursor}
        row={row}
        head={['When', 'Who', 'Action', 'Subject', 'Change']}
        empty="Nothing is on record."
      />
    </Card>
  );
}

export const HistoryLink = ({ kind, id, name = id }: { kind: string; id: string; name?: string }): JSX.Element => (
  <a class="button" href={href(['audit'], { action: kind, subject: id })} aria-label={`History of ${name}`}>
    History
  </a>
);

export function AuditLog({ query: { cursor, ...query } }: { query: Address['query'] }): JSX.Element {
  const filter = Object.fromEntries(Object.keys(FILTERS).map((name) => [name, query[name]]));
  return (
    <>
      <form
        key={queryOf(filter)}
        class="fields"
        onSubmit={onFields((fields) => amend({ ...fields, cursor: undefined }))}
      >
        {Object.entries(FILTERS).map(([name, [title, hint]]) => (
          <label key={name}>
            {title}
            <input name={name} defaultValue={filter[name]} placeholder={hint} autocapitalize="off" />
          </label>
        ))}
        <button type="submit">Filter</button>
      </form>
      <History key={queryOf(filter)} {...filter} cursor={cursor} />
    </>
  );
}
