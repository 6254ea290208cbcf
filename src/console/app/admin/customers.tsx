import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { post, queryOf, request, send } from '../api.ts';
import * as format from '../format.ts';
import { Card, Check, Failure, NameField, onFields, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { lookAs } from '../session.ts';
import type { Customer, Page } from '../types.ts';
import { HistoryLink } from './audit.tsx';
import { reloadCustomers } from './fields.tsx';

const PAGE = 50;

function CustomerForm({ stored, onDone }: { stored?: Customer; onDone(): void }): JSX.Element {
  const { busy, error, run } = useAction();
  const save = onFields(({ id, label = '', privateTargets }, form) =>
    run(async () => {
      const settings = { label: label.trim() || null, privateTargets: Boolean(privateTargets) };
      await (stored ? send('PATCH', `/customers/${stored.id}`, settings) : post('/customers', { id, ...settings }));
      form.reset();
      onDone();
    }),
  );
  return (
    <Card title={stored ? `Change ${stored.id}` : 'New customer'}>
      <form class="stack" onSubmit={save}>
        <div class="fields">
          {!stored && <NameField example="bakery" />}
          <label>
            Label
            <input name="label" maxLength={256} defaultValue={stored?.label ?? ''} />
          </label>
          <button type="submit" class="primary" disabled={busy}>
            {stored ? 'Save' : 'Add customer'}
          </button>
          {stored && (
            <button type="button" onClick={onDone}>
              Cancel
            </button>
          )}
        </div>
        <Check name="privateTargets" defaultChecked={stored?.privateTargets}>
          Its targets may reach this machine and private networks
        </Check>
      </form>
      <Failure>{error}</Failure>
    </Card>
  );
}

export function Customers({ cursor }: { cursor?: string }): JSX.Element {
  const customers = useResource<Page<Customer>>(`/customers?${queryOf({ limit: PAGE, cursor })}`);
  const [edited, setEdited] = useState<Customer>();
  const { error, run } = useAction();
  const done = (): void => {
    setEdited(undefined);
    customers.reload();
    reloadCustomers();
  };
  const remove = (id: string): void => {
    if (confirm(`Delete the customer ${id}, with its keys and users?`))
      run(() => request(`/customers/${id}`, { method: 'DELETE' }).then(done));
  };
  const row = (customer: Customer): Row => {
    const { id, label, gateways, devices } = customer;
    return [
      id,
      <>
        <span class="name">{id}</span>
        <small>{label}</small>
      </>,
      `${format.counted(gateways, 'gateway')}, ${format.counted(devices, 'device')}`,
      <span key="change" class="row">
        <button type="button" aria-label={`Look as ${id}`} onClick={() => lookAs(id)}>
          Look as
        </button>
        <button type="button" aria-label={`Edit ${id}`} onClick={() => setEdited(customer)}>
          Edit
        </button>
        <HistoryLink kind="customer" id={id} />
        <button type="button" aria-label={`Delete ${id}`} onClick={() => remove(id)}>
          Delete
        </button>
      </span>,
    ];
  };
  return (
    <>
      <CustomerForm key={edited?.id} stored={edited} onDone={done} />
      <Card title="All customers">
        <Failure>{error}</Failure>
        <PagedTable
          from={customers}
          cursor={cursor}
          row={row}
          head={['Customer', 'Has', 'Change']}
          empty="There is none yet. A gateway or device is given to one on its Settings tab."
        />
      </Card>
    </>
  );
}
