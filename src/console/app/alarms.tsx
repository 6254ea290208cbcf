import type { JSX } from 'preact';
import { type Address, href } from './address.ts';
import { AlarmList } from './alarm-list.tsx';
import { AlarmRules } from './alarm-rules.tsx';
import { Heading } from './parts.tsx';
import type { Me } from './types.ts';

export function AlarmsPage({ tab, query, me }: { tab?: string; query: Address['query']; me: Me }): JSX.Element {
  const onRules = tab === 'rules';
  return (
    <>
      <Heading title="Alarms" />
      <nav class="tabs" aria-label="Alarms">
        <a href={href(['alarms'])} aria-current={!onRules && 'page'}>
          List
        </a>
        <a href={href(['alarms', 'rules'])} aria-current={onRules && 'page'}>
          Rules
        </a>
      </nav>
      {onRules ? (
        <AlarmRules me={me} cursor={query.cursor} />
      ) : (
        <AlarmList query={query} mayOperate={me.role !== 'read'} />
      )}
    </>
  );
}
