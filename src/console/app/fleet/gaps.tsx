import type { JSX } from 'preact';
import { gatewayPath } from '../api.ts';
import * as format from '../format.ts';
import { Card, Loaded, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Gap, Page } from '../types.ts';

/** The latest of one gateway, or of all sources. */
export function Gaps({ gateway }: { gateway?: string }): JSX.Element {
  const gaps = useResource<Page<Gap>>(gateway ? `${gatewayPath(gateway)}/gaps?limit=20` : '/gaps?limit=200');
  return (
    <Card title="Gaps">
      <Loaded from={gaps}>
        {({ items }) => (
          <Table
            head={['Reported', 'Reason', 'Records', 'Covers']}
            rows={items.map(({ id, gateway: source, time, reason, detail, records, from, to }) => [
              `${id}`,
              format.moment(time),
              <>
                {!gateway && `${source ?? 'direct devices and hubs'}: `}
                {reason}
                <small>{detail}</small>
              </>,
              records === null ? 'not known' : format.count(records),
              from && to && `${format.moment(from)} to ${format.moment(to)}`,
            ])}
            empty="No record is known to be lost."
          />
        )}
      </Loaded>
    </Card>
  );
}
