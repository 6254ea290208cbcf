import type { JSX } from 'preact';
import type { Address } from '../address.ts';
import { Heading, Tabs } from '../parts.tsx';
import type { Me } from '../types.ts';
import { Batches, BatchPage } from './batches.tsx';
import { SchedulePage, Schedules } from './schedules.tsx';

export function ControlPage({ me, path: [tab = '', id], query }: { me: Me } & Address): JSX.Element {
  if (id && tab === 'batches') return <BatchPage key={id} id={id} me={me} query={query} />;
  if (id) return <SchedulePage key={id} id={id} me={me} cursor={query.cursor} />;
  const List = tab === 'batches' ? Batches : Schedules;
  return (
    <>
      <Heading title="Control" />
      <Tabs label="Control" path={[]} titles={{ batches: 'Batches', schedules: 'Schedules' }} current={tab} />
      <List me={me} cursor={query.cursor} />
    </>
  );
}
