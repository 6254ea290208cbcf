import type { JSX } from 'preact';
import type { Address } from '../address.ts';
import { Heading, Tabs } from '../parts.tsx';
import { managesAll } from '../rights.ts';
import type { Me } from '../types.ts';
import { AuditLog } from './audit.tsx';
import { Customers } from './customers.tsx';
import { Keys } from './keys.tsx';
import { Sessions } from './sessions.tsx';
import { Users } from './users.tsx';

export const ACCESS_PAGES: Record<string, [title: string, facts: string]> = {
  keys: ['Keys', 'A key signs in here, and lets a program use the API.'],
  users: ['Users', 'People who sign in with their e-mail address.'],
  customers: ['Customers', "A customer's keys and users see only that customer's things."],
  audit: ['Audit log', 'Every change and sign-in, newest first.'],
};

export function AccessPage({ tab, query, me }: { tab: string; query: Address['query']; me: Me }): JSX.Element {
  const [title = '', facts] = ACCESS_PAGES[tab] ?? [];
  const titles = Object.fromEntries(
    Object.entries(ACCESS_PAGES).map(([name, [shown]]) => [name, (name !== 'customers' || managesAll(me)) && shown]),
  );
  return (
    <>
      <Heading title={title} facts={facts} />
      <Tabs label="Access" path={[]} titles={titles} current={tab} />
      {tab === 'keys' && <Keys me={me} />}
      {tab === 'users' && <Users me={me} cursor={query.cursor} />}
      {tab === 'users' && <Sessions />}
      {tab === 'customers' && titles.customers && <Customers cursor={query.cursor} />}
      {tab === 'audit' && <AuditLog query={query} />}
    </>
  );
}
