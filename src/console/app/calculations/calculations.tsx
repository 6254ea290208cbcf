import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { href } from '../address.ts';
import { HistoryLink } from '../admin/audit.tsx';
import { queryOf, request } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Failure, Heading, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { may } from '../rights.ts';
import type { Calculation, Me, Page } from '../types.ts';
import { CalculationForm } from './calculation-form.tsx';

const PAGE = 50;
/** A calculation waits some seconds for its inputs, which is not worth showing. */
const BEHIND_MS = 60_000;

function State({ of: { error, pendingFrom } }: { of: Calculation }): JSX.Element {
  if (error)
    return (
      <>
        <Badge tone="bad">resting</Badge>
        <small>{format.sentence(error)}</small>
      </>
    );
  const isBehind = pendingFrom && Date.parse(pendingFrom) < Date.now() - BEHIND_MS;
  return isBehind ? <Badge tone="busy">computing</Badge> : <Badge tone="good">up to date</Badge>;
}

export function Calculations({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const list = useResource<Page<Calculation>>(`/calculations?${queryOf({ limit: PAGE, cursor })}`, { everyMs: 2000 });
  const [{ error, run }, [edited, setEdited]] = [useAction(), useState<Calculation>()];
  const done = (): void => {
    setEdited(undefined);
    list.reload();
  };
  const remove = ({ id, metric }: Calculation): void => {
    if (confirm(`Delete the calculation of ${metric}? Its results so far stay.`))
      run(() => request(`/calculations/${id}`, { method: 'DELETE' }).then(done));
  };
  const row = (one: Calculation): Row => [
    one.id,
    <>
      <a class="name" href={href(['devices', one.device])}>
        {one.device}
      </a>
      <small>{[one.metric, one.unit].filter(Boolean).join(', in ')}</small>
    </>,
    <>
      <code>{one.expression}</code>
      {Object.entries(one.inputs).map(([name, { device, metric }]) => (
        <small key={name}>
          {name}: {metric} of {device}
        </small>
      ))}
    </>,
    <State key="state" of={one} />,
    may(me, 'operate') && (
      <span key="change" class="row">
        <button type="button" onClick={() => setEdited(one)}>
          Change
        </button>
        <button type="button" onClick={() => remove(one)}>
          Delete
        </button>
        {me.role === 'admin' && <HistoryLink kind="calculation" id={one.id} name={one.metric} />}
      </span>
    ),
  ];
  return (
    <>
      <Heading title="Calculations" facts="Metrics that are computed from others, with their history." />
      {may(me, 'operate') && <CalculationForm key={edited?.id} stored={edited} onDone={done} />}
      <Card title="All calculations">
        <Failure>{error}</Failure>
        <PagedTable
          from={list}
          cursor={cursor}
          row={row}
          head={['Result', 'From', 'State', 'Change']}
          empty="There is no calculation yet."
        />
      </Card>
    </>
  );
}
