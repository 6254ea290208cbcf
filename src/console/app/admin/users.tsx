import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { post, queryOf, request, send } from '../api.ts';
import { CopyCard } from '../copy.tsx';
import * as format from '../format.ts';
import { Badge, Card, Failure, onFields, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Invited, Me, Page, User } from '../types.ts';
import { HistoryLink } from './audit.tsx';
import { ALL_CUSTOMERS, CustomerField, RoleField } from './fields.tsx';

const PAGE = 50;

function UserForm({ stored, onDone }: { stored?: User; onDone(invited?: Invited): void }): JSX.Element {
  const { busy, error, run } = useAction();
  const save = onFields(({ customer, ...fields }, form) =>
    run(async () => {
      const body = { ...fields, customer: customer === '' ? null : customer };
      // What was not touched here stays as others may have set it.
      const changed = Object.entries(body).filter(([name, value]) => value !== stored?.[name as keyof User]);
      if (stored) await send('PATCH', `/users/${stored.id}`, Object.fromEntries(changed));
      onDone(stored ? undefined : await post('/users', body));
      form.reset();
    }),
  );
  return (
    <Card title={stored ? `Change ${stored.email}` : 'New user'}>
      <form class="fields" onSubmit={save}>
        {!stored && (
          <label>
            E-mail address
            <input name="email" type="email" required autocomplete="off" />
          </label>
        )}
        <RoleField first={stored?.role} />
        <CustomerField first={stored?.customer} none={ALL_CUSTOMERS} />
        <button type="submit" class="primary" disabled={busy}>
          {stored ? 'Save' : 'Invite'}
        </button>
        {stored && (
          <button type="button" onClick={() => onDone()}>
            Cancel
          </button>
        )}
      </form>
      <Failure>{error}</Failure>
    </Card>
  );
}

export function Users({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const users = useResource<Page<User>>(`/users?${queryOf({ limit: PAGE, cursor })}`);
  const [[edited, setEdited], [invited, setInvited]] = [useState<User>(), useState<Invited>()];
  const { error, run } = useAction();
  const done = (link?: Invited): void => {
    setEdited(undefined);
    setInvited(link);
    users.reload();
  };
  const reset = ({ id, email }: User): void => {
    if (confirm(`Reset ${email}? Their password, codes and sessions end, and you get a new link for them.`))
      run(() => post<Invited>(`/users/${id}/reset`).then(done));
  };
  const remove = ({ id, email }: User): void => {
    if (confirm(`Delete the user ${email}? Keys that they have made stay.`))
      run(() => request(`/users/${id}`, { method: 'DELETE' }).then(() => done()));
  };
  const row = (user: User): Row => {
    const { id, email, role, customer, hasTotp, hasProvider, signedInAt } = user;
    return [
      id,
      <>
        <span class="name">{email}</span> {id === me.id && <Badge tone="good">you</Badge>}
        <small>{hasTotp ? 'with authenticator codes' : hasProvider && 'by the provider'}</small>
      </>,
      <>
        {role}
        <small>{customer}</small>
      </>,
      format.ago(signedInAt),
      <span key="change" class="row">
        <button type="button" aria-label={`Edit ${email}`} onClick={() => setEdited(user)}>
          Edit
        </button>
        {id !== me.id && (
          <button type="button" aria-label={`Reset ${email}`} onClick={() => reset(user)}>
            Reset
          </button>
        )}
        <HistoryLink kind="user" id={id} name={email} />
        <button type="button" aria-label={`Delete ${email}`} onClick={() => remove(user)}>
          Delete
        </button>
      </span>,
    ];
  };
  return (
    <>
      <UserForm key={edited?.id} stored={edited} onDone={done} />
      {invited && (
        <CopyCard title={`The link for ${invited.email}`} text={invited.invitation}>
          <p class="muted">
            Pass it on yourself. It is shown this once, and works once, within {invited.signedInAt ? 'a day' : 'a week'}
            .
          </p>
        </CopyCard>
      )}
      <Card title="All users">
        <Failure>{error}</Failure>
        <PagedTable
          from={users}
          cursor={cursor}
          row={row}
          head={['User', 'Role', 'Signed in', 'Change']}
          empty="There is none yet."
        />
      </Card>
    </>
  );
}
