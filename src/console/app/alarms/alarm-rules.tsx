import type { JSX } from 'preact';
import { HOUR_MS } from '../../../base/duration.ts';
import { HistoryLink } from '../admin/audit.tsx';
import { queryOf, request } from '../api.ts';
import { commandText } from '../control/words.tsx';
import * as format from '../format.ts';
import { Badge, Card, Failure, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { may } from '../rights.ts';
import type { AlarmRule, Me, Page } from '../types.ts';
import { AlarmRuleForm } from './alarm-rule-form.tsx';
import { conditionText, duringText, scopeText, TONES } from './alarm-words.ts';

const PAGE = 50;
const MUTE_HOURS = { '1 hour': 1, '8 hours': 8, '1 day': 24, '1 week': 168 };

export function AlarmRules({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const rules = useResource<Page<AlarmRule>>(`/alarm-rules?${queryOf({ limit: PAGE, cursor })}`);
  const { error, run } = useAction();
  const change = (id: string, method: string, body?: object): void =>
    run(() => request(`/alarm-rules/${id}`, { method, body: JSON.stringify(body) }).then(rules.reload));
  const mute = (id: string, hours: number): void =>
    change(id, 'PATCH', { mutedUntil: hours ? new Date(Date.now() + hours * HOUR_MS) : null });
  const row = (rule: AlarmRule): Row => {
    const { id, severity, notify, mutedUntil, warnings } = rule;
    const muted = mutedUntil && Date.parse(mutedUntil) > Date.now();
    return [
      id,
      <>
        <span class="name">{id}</span> <Badge tone={TONES[severity]}>{severity}</Badge>
        <small>{!me.customer && rule.customer && `${rule.owner ? 'of' : 'for'} ${rule.customer}`}</small>
      </>,
      <>
        {scopeText(rule)}: {conditionText(rule)}
        <small>{duringText(rule)}</small>
        {[rule.onRaise, rule.onClear].map(
          (action, place) =>
            action && (
              <small key={place ? 'cleared' : 'raised'}>
                when {place ? 'cleared' : 'raised'}: {commandText(action)} {action.device && `at ${action.device}`}
              </small>
            ),
        )}
        <small>{warnings.map(format.sentence).join(' ')}</small>
      </>,
      <>
        {notify.join(', ') || 'nobody'}
        <small>{rule.remindEvery && `again every ${rule.remindEvery}`}</small>
        {muted && <small>muted until {format.moment(mutedUntil)}</small>}
      </>,
      may(me, 'operate') && (
        <span key="change" class="row">
          {muted ? (
            <button type="button" onClick={() => mute(id, 0)}>
              Unmute
            </button>
          ) : (
            <select
              aria-label={`Mute ${id}`}
              value=""
              onChange={({ currentTarget }) => mute(id, Number(currentTarget.value))}
            >
              <option value="">Mute for…</option>
              {Object.entries(MUTE_HOURS).map(([title, hours]) => (
                <option key={title} value={hours}>
                  {title}
                </option>
              ))}
            </select>
          )}
          {me.role === 'admin' && <HistoryLink kind="rule" id={id} />}
          <button type="button" onClick={() => confirm(`Delete the rule ${id}?`) && change(id, 'DELETE')}>
            Delete
          </button>
        </span>
      ),
    ];
  };
  return (
    <>
      <Card title="Rules">
        <Failure>{error}</Failure>
        <PagedTable
          from={rules}
          cursor={cursor}
          row={row}
          head={['Rule', 'When', 'Notifies', 'Change']}
          empty="There is no rule yet."
        />
      </Card>
      {may(me, 'operate') && <AlarmRuleForm me={me} onAdded={rules.reload} />}
    </>
  );
}
