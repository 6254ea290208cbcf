import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { href } from '../address.ts';
import { post, request } from '../api.ts';
import { CopyCard } from '../copy.tsx';
import * as format from '../format.ts';
import { Badge, Card, Failure, Loaded, onFields, type Row, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Key, Me, Page } from '../types.ts';
import { ALL_CUSTOMERS, CustomerField, RoleField } from './fields.tsx';

export function Keys({ me }: { me: Me }): JSX.Element {
  const keys = useResource<Page<Key>>('/keys?limit=10000', { everyMs: 60_000 });
  const [made, setMade] = useState<Key & { key: string }>();
  const [making, revoking] = [useAction(), useAction()];
  const make = onFields(({ customer, expires, ...fields }, form) =>
    making.run(async () => {
      setMade(
        await post('/keys', {
          ...fields,
          customer: customer || undefined,
          expiresAt: expires ? new Date(expires) : undefined,
        }),
      );
      form.reset();
      keys.reload();
    }),
  );
  const revoke = ({ id, name }: Key): void => {
    if (!confirm(`Revoke the key ${name}?${id === me.id ? ' You are signed in with it.' : ''}`)) return;
    if (id === made?.id) setMade(undefined);
    revoking.run(() => request(`/keys/${id}`, { method: 'DELETE' }).then(keys.reload));
  };
  const row = (key: Key): Row => [
    key.id,
    <>
      <span class="name">{key.name}</span> {key.id === me.id && <Badge tone="good">in use here</Badge>}
    </>,
    <>
      {key.role}
      <small>{key.customer}</small>
    </>,
    <>
      <a href={href(['audit'], { subject: key.id })}>{format.moment(key.createdAt)}</a>
      <small>
        {key.expiresAt &&
          `${Date.parse(key.expiresAt) > Date.now() ? 'expires' : 'expired'} ${format.moment(key.expiresAt)}`}
      </small>
    </>,
    key.revokedAt ? (
      `revoked ${format.moment(key.revokedAt)}`
    ) : (
      <button type="button" aria-label={`Revoke ${key.name}`} onClick={() => revoke(key)}>
        Revoke
      </button>
    ),
  ];
  const inOrder = (a: Key, b: Key): number =>
    Number(Boolean(a.revokedAt)) - Number(Boolean(b.revokedAt)) || b.createdAt.localeCompare(a.createdAt);
  return (
    <>
      <Card title="New key">
        <form class="fields" onSubmit={make}>
          <label>
            Name
            <input name="name" required placeholder="wall display" />
          </label>
          <RoleField />
          <CustomerField none={ALL_CUSTOMERS} />
          <label>
            Expires
            <input name="expires" type="datetime-local" />
          </label>
          <button type="submit" class="primary" disabled={making.busy}>
            Make key
          </button>
        </form>
        <Failure>{making.error}</Failure>
      </Card>
      {made && (
        <CopyCard title={`The key ${made.name}`} text={made.key}>
          <p class="muted">It is shown this once.</p>
        </CopyCard>
      )}
      <Card title="All keys">
        <Failure>{revoking.error}</Failure>
        <Loaded from={keys}>
          {({ items }) => (
            <Table
              head={['Key', 'Role', 'Made', 'Revoke']}
              rows={[...items].sort(inOrder).map(row)}
              empty={me.customer ? 'There is none yet.' : 'There is none but the one in WIRELOOM_ADMIN_KEY.'}
            />
          )}
        </Loaded>
      </Card>
    </>
  );
}
