import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { href } from '../address.ts';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Card, PagedTable, type Row } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Correction, Page } from '../types.ts';
import { useWork } from './working.tsx';

const PAGE = 20;

function whatOf({ action, metric = [], factor, offset, by, readings, replaced }: Correction): string {
  const which = `${format.counted(readings, 'reading')} of ${[metric].flat().join(', ')}`;
  if (action === 'delete') return `Deleted ${which}`;
  if (action === 'shift') return `Shifted ${which} by ${by}`;
  if (action === 'scale') return `Scaled ${which} by ${factor}${offset ? `, and added ${offset}` : ''}`;
  return `Imported ${format.counted(readings, 'reading')}${replaced ? `, in place of ${format.count(replaced)}` : ''}`;
}

interface ListProps {
  device?: string;
  cursor?: string;
  mayOperate: boolean;
  /** It is loaded again when this changes. */
  version?: unknown;
  onUndone?(): void;
}

export function CorrectionList({ device, cursor, mayOperate, version, onUndone }: ListProps): JSX.Element {
  const list = useResource<Page<Correction>>(`/corrections?${queryOf({ device, order: 'desc', limit: PAGE, cursor })}`);
  const work = useWork();
  useEffect(list.reload, [version]);
  const undo = (one: Correction): void => {
    if (!confirm(`Undo this? ${whatOf(one)}.`)) return;
    work.start(`/corrections/${one.id}/undo?progress=true`, undefined, () => {
      list.reload();
      onUndone?.();
    });
  };
  const row = (one: Correction): Row => {
    const { id, from, to, reason, author, createdAt, undoneAt, undoneBy, expired } = one;
    const [kind, owner] = one.device ? ['devices', one.device] : ['gateways', one.gateway ?? ''];
    return [
      id,
      id,
      <>
        {whatOf(one)}
        {owner !== device && (
          <>
            {' '}
            on <a href={href([kind, owner])}>{owner}</a>
          </>
        )}
        <small>{from && to && `${format.moment(from)} to ${format.moment(to)}`}</small>
      </>,
      reason,
      <>
        {author}
        <small>{format.moment(createdAt)}</small>
      </>,
      undoneAt ? (
        <small key="undone">
          Undone by {undoneBy}, {format.moment(undoneAt)}
        </small>
      ) : expired ? (
        <small key="expired">Too old to be undone</small>
      ) : (
        mayOperate && (
          <button key="undo" type="button" aria-label={`Undo ${id}`} disabled={work.busy} onClick={() => undo(one)}>
            Undo
          </button>
        )
      ),
    ];
  };
  return (
    <Card title="Corrections and imports">
      {work.state}
      <PagedTable
        from={list}
        cursor={cursor}
        row={row}
        head={['No.', 'What', 'Reason', 'By', 'Undo']}
        empty="There is none yet."
      />
    </Card>
  );
}
