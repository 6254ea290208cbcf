import type { JSX } from 'preact';
import { type Address, amend, href } from '../address.ts';
import { post, queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Card, Choice, Failure, Figures, Heading, Loaded, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { may } from '../rights.ts';
import type { Batch, Command, Me, Page } from '../types.ts';
import { BatchForm } from './batch-form.tsx';
import { Counts, commandText, Status, selectionText } from './words.tsx';

const PAGE = 50;

const batchRow = (batch: Batch): Row => [
  batch.id,
  <>
    <a class="name" href={href(['batches', batch.id])}>
      {commandText(batch)}
    </a>
    <small>{selectionText(batch)}</small>
  </>,
  <>
    {format.moment(batch.at ?? batch.createdAt)}
    <small>{batch.requestedBy}</small>
  </>,
  <Status key="status" of={batch.status} />,
  <Counts key="counts" of={batch.counts} />,
];

export function Batches({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const list = useResource<Page<Batch>>(`/command-batches?${queryOf({ limit: 20, cursor })}`, { everyMs: 2000 });
  return (
    <>
      {may(me, 'command') && <BatchForm />}
      <Card title="Batches">
        <PagedTable
          from={list}
          cursor={cursor}
          row={batchRow}
          head={['Command', 'When', 'State', 'Devices']}
          empty="There is no batch yet. A batch sends one command to many devices."
        />
      </Card>
    </>
  );
}

const commandRow = ({ id, device, status, error, result, history }: Command): Row => [
  id,
  <a key="device" class="name" href={href(['devices', device, 'commands'])}>
    {device}
  </a>,
  <Status key="status" of={status} />,
  format.moment(history.at(-1)?.time ?? 0),
  error ? format.sentence(error.description) : format.fields(result),
];

export function BatchPage({
  id,
  me,
  query: { status, cursor },
}: {
  id: string;
  me: Me;
  query: Address['query'];
}): JSX.Element {
  const [path, { busy, error, run }] = [`/command-batches/${encodeURIComponent(id)}`, useAction()];
  const resource = useResource<Batch>(path, { everyMs: 1000 });
  const filter = queryOf({ batch: id, status, order: 'asc', limit: PAGE, cursor });
  const commands = useResource<Page<Command>>(`/commands?${filter}`, { everyMs: 1000 });
  const page = (batch: Batch): JSX.Element => {
    const { counts, total, concurrency, maxFailures } = batch;
    const states = Object.entries(counts).flatMap(([name, count]) => (count > 0 || name === status ? name : []));
    return (
      <>
        <Heading title={commandText(batch)} facts={`For ${selectionText(batch)}, by ${batch.requestedBy}`}>
          <Status of={batch.status} />
          {may(me, 'command') && counts.queued > 0 && (
            <button
              type="button"
              class="end"
              disabled={busy}
              onClick={() => run(() => post<Batch>(`${path}/cancel`).then(resource.replace))}
            >
              Cancel the rest
            </button>
          )}
        </Heading>
        <Failure>{error}</Failure>
        <Card title="Progress" aside={<Counts of={counts} />}>
          <progress max={total} value={total - counts.queued - counts.sent - counts.acknowledged} aria-label="Ended" />
          <Figures
            of={{
              Start: format.moment(batch.at ?? batch.createdAt),
              'Not sent after': format.moment(batch.expiresAt),
              'At a time': concurrency ?? maxFailures ?? 'all',
              'Stops after': maxFailures ? format.counted(maxFailures, 'failure') : 'never',
            }}
          />
        </Card>
        <Card
          title="Devices"
          aside={
            <Choice
              label="Show"
              options={['all', ...states]}
              chosen={status ?? 'all'}
              choose={(next) => amend({ status: next === 'all' ? undefined : next, cursor: undefined })}
            />
          }
        >
          <PagedTable
            from={commands}
            cursor={cursor}
            row={commandRow}
            head={['Device', 'State', 'Since', 'Answer']}
            empty="No command to show."
          />
        </Card>
      </>
    );
  };
  return <Loaded from={resource}>{page}</Loaded>;
}
