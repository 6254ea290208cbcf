import type { JSX } from 'preact';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Card, Loaded, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Page, SetAside } from '../types.ts';

export function SetAsideList({ of }: { of: { device: string } | { gateway: string } }): JSX.Element {
  const setAside = useResource<Page<SetAside>>(`/set-aside?${queryOf({ ...of, limit: 20 })}`, { everyMs: 2000 });
  return (
    <Card title="Values set aside">
      <Loaded from={setAside}>
        {({ items }) => (
          <Table
            head={['Time', 'Reason', 'As sent']}
            rows={items.map(({ id, time, kind, topic, reason, raw, count }) => [
              `${id}`,
              format.moment(time),
              <>
                {reason}
                {kind === 'denied' && count > 1 && <small>{format.count(count)} times</small>}
              </>,
              <>
                <code>{raw.slice(0, 300)}</code>
                {topic && <small>{topic}</small>}
              </>,
            ])}
            empty="Every value could be stored."
          />
        )}
      </Loaded>
    </Card>
  );
}
