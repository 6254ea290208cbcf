import type { JSX } from 'preact';
import { queryOf, request } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Failure, Loaded, type Row, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Page, Session } from '../types.ts';

/** Those of one user, or all that an admin can end. */
export function Sessions({ user }: { user?: string }): JSX.Element {
  const sessions = useResource<Page<Session>>(`/sessions?${queryOf({ user, limit: 10_000 })}`);
  const { error, run } = useAction();
  const end = (id: string): void => run(() => request(`/sessions/${id}`, { method: 'DELETE' }).then(sessions.reload));
  const row = ({ id, email, address, browser, current, createdAt, usedAt }: Session): Row => [
    id,
    <>
      <span class="name">{email}</span> {current && <Badge tone="good">this one</Badge>}
    </>,
    <>
      {address}
      <small>{browser}</small>
    </>,
    format.moment(createdAt),
    format.ago(usedAt),
    <button key="end" type="button" aria-label={`End the session of ${email} from ${address}`} onClick={() => end(id)}>
      End
    </button>,
  ];
  return (
    <Card title="Sessions">
      <Failure>{error}</Failure>
      <Loaded from={sessions}>
        {({ items }) => (
          <Table
            head={['User', 'From', 'Begun', 'Used', 'End']}
            rows={[...items].sort((a, b) => b.usedAt.localeCompare(a.usedAt)).map(row)}
            empty="Nobody is signed in."
          />
        )}
      </Loaded>
    </Card>
  );
}
