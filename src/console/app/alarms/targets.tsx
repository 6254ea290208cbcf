import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { HistoryLink } from '../admin/audit.tsx';
import { CustomerField } from '../admin/fields.tsx';
import { post, request } from '../api.ts';
import { ZoneField } from '../control/fields.tsx';
import { CopyCard } from '../copy.tsx';
import * as format from '../format.ts';
import { Card, Failure, Loaded, NameField, Notice, onFields, type Row, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Page, Target } from '../types.ts';

const EXAMPLES: Record<Target['type'], string> = {
  webhook: 'https://example.com/hook',
  email: 'smtp://user:password@mail.example.com:587',
  ntfy: 'https://ntfy.sh/my-topic',
  slack: 'https://hooks.slack.com/services/…',
};

function TargetForm({ onAdded }: { onAdded(target: Target): void }): JSX.Element {
  const [type, setType] = useState<Target['type']>('webhook');
  const { busy, error, run } = useAction();
  const add = onFields(({ to, token, customer, ...fields }, form) =>
    run(async () => {
      onAdded(
        await post('/targets', {
          ...fields,
          to: to && format.listIn(to),
          token: token || undefined,
          customer: customer || undefined,
        }),
      );
      form.reset();
      setType('webhook');
    }),
  );
  return (
    <Card title="New target">
      <form class="fields" onSubmit={add}>
        <NameField example="on-call" />
        <label>
          Type
          <select name="type" onChange={({ currentTarget }) => setType(currentTarget.value as Target['type'])}>
            {Object.keys(EXAMPLES).map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        </label>
        <label class="grow">
          Address
          <input name="url" required autocomplete="off" placeholder={EXAMPLES[type]} />
        </label>
        {type === 'email' && (
          <>
            <label>
              From
              <input name="from" type="email" required />
            </label>
            <label>
              To
              <input name="to" type="email" multiple required />
            </label>
          </>
        )}
        {type === 'ntfy' && (
          <label>
            Token
            <input name="token" autocomplete="off" placeholder="if it needs one" />
          </label>
        )}
        <ZoneField />
        <CustomerField />
        <button type="submit" class="primary" disabled={busy}>
          Add target
        </button>
      </form>
      <Failure>{error}</Failure>
    </Card>
  );
}

export function Targets(): JSX.Element {
  const targets = useResource<Page<Target>>('/targets');
  const [added, setAdded] = useState<Target>();
  const [reached, setReached] = useState('');
  const { busy, error, run } = useAction();
  const test = async (id: string): Promise<void> => {
    const answer = await post<{ delivered: boolean; error: string | null }>(`/targets/${id}/test`);
    if (!answer.delivered) throw new Error(`the test did not reach ${id}: ${answer.error}`);
    if (answer.error) throw new Error(`the test reached only some recipients of ${id}: ${answer.error}`);
    setReached(id);
  };
  const remove = async (id: string): Promise<void> => {
    setReached('');
    if (confirm(`Delete the target ${id}?`)) await request(`/targets/${id}`, { method: 'DELETE' }).then(targets.reload);
  };
  const row = ({ id, customer, type, tz, url, to, pending, error: holdUp }: Target): Row => [
    id,
    <>
      <span class="name">{id}</span>
      <small>{[type, tz, customer].filter(Boolean).join(' · ')}</small>
    </>,
    <>
      <code>{url}</code>
      <small>{to?.join(', ')}</small>
    </>,
    <>
      {format.count(pending)}
      <small>{holdUp}</small>
    </>,
    <span key="change" class="row">
      <button type="button" aria-label={`Test ${id}`} onClick={() => run(() => test(id))}>
        Test
      </button>
      <HistoryLink kind="target" id={id} />
      <button type="button" aria-label={`Delete ${id}`} onClick={() => run(() => remove(id))}>
        Delete
      </button>
    </span>,
  ];
  const onAdded = (target: Target): void => {
    setAdded(target);
    targets.reload();
  };
  return (
    <>
      <Card title="Targets">
        <Failure>{error}</Failure>
        <Notice tone="good">{!busy && !error && reached && `The test has reached ${reached}.`}</Notice>
        <Loaded from={targets}>
          {({ items }) => (
            <Table
              head={['Target', 'Address', 'Waiting', 'Change']}
              rows={items.map(row)}
              empty="There is no target yet. A rule names the ones that it notifies."
            />
          )}
        </Loaded>
      </Card>
      <TargetForm onAdded={onAdded} />
      {added?.secret && (
        <CopyCard title={`The secret that signs what ${added.id} is sent`} text={added.secret}>
          <p class="muted">It is shown this once.</p>
        </CopyCard>
      )}
    </>
  );
}
