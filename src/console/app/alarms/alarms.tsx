import type { JSX } from 'preact';
import type { Address } from '../address.ts';
import { Heading, Tabs } from '../parts.tsx';
import { may } from '../rights.ts';
import type { Me } from '../types.ts';
import { AlarmList } from './alarm-list.tsx';
import { AlarmRules } from './alarm-rules.tsx';
import { Targets } from './targets.tsx';

export function AlarmsPage({ tab = '', query, me }: { tab?: string; query: Address['query']; me: Me }): JSX.Element {
  const titles = { '': 'List', rules: 'Rules', targets: me.role === 'admin' && 'Targets' };
  return (
    <>
      <Heading title="Alarms" />
      <Tabs label="Alarms" path={['alarms']} titles={titles} current={tab} />
      {tab === 'rules' && <AlarmRules me={me} cursor={query.cursor} />}
      {tab === 'targets' && titles.targets && <Targets />}
      {tab !== 'rules' && tab !== 'targets' && <AlarmList query={query} mayAcknowledge={may(me, 'command')} />}
    </>
  );
}
