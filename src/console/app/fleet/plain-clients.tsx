import type { JSX } from 'preact';
import { href } from '../address.ts';
import * as format from '../format.ts';
import { Card, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Page, PlainClient } from '../types.ts';

const SHOWN = 20;

/** Nothing, unless somebody connects without TLS. */
export function PlainClients(): JSX.Element | null {
  const { items = [], next } = useResource<Page<PlainClient>>(`/plain-clients?limit=${SHOWN}`).data ?? {};
  if (items.length === 0) return null;
  return (
    <Card title="Connected without TLS">
      <p class="muted">
        Their secrets and messages cross the network in the clear. Once none is left, WIRELOOM_PLAIN can go.
        {next && ` These are the first ${SHOWN}.`}
      </p>
      <Table
        head={['Name', 'Kind', 'Since']}
        rows={items.map(({ kind, name, since }) => [
          `${kind} ${name} ${since}`,
          <a key="name" class="name" href={href(kind === 'key' ? ['keys'] : [`${kind}s`, name])}>
            {name}
          </a>,
          kind,
          format.moment(since),
        ])}
        empty=""
      />
    </Card>
  );
}
