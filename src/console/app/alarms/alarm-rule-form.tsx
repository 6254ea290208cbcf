import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { CustomerField } from '../admin/fields.tsx';
import { post, queryOf } from '../api.ts';
import { type Fields, typed } from '../control/fields.tsx';
import * as format from '../format.ts';
import { Card, Failure, NameField, Notice, onFields, Suggestions, Table, Warnings } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { AlarmRule, Device, Me, Page, Trial } from '../types.ts';
import { lengthText, worstText } from './alarm-words.ts';
import { extrasIn, RuleExtras } from './rule-extras.tsx';

const TRIALS_SHOWN = 20;
const KINDS: Record<AlarmRule['kind'], { title: string; fields: string[]; ofGateways?: true }> = {
  above: { title: 'a value is above', fields: ['metric', 'above', 'clearAt', 'for'] },
  below: { title: 'a value is below', fields: ['metric', 'below', 'clearAt', 'for'] },
  equals: { title: 'a value equals', fields: ['metric', 'equals', 'for'] },
  error: { title: 'an error is reported', fields: ['error', 'clearAfter'] },
  silent: { title: 'a device is silent', fields: ['metric', 'for'] },
  offline: { title: 'a gateway is offline', fields: ['for'], ofGateways: true },
  losingRecords: { title: 'a gateway loses records', fields: ['clearAfter'], ofGateways: true },
  spoolAbove: { title: "a gateway's spool fills", fields: ['spoolAbove'], ofGateways: true },
};
const FIELDS: Record<string, { title: string; type?: 'number'; hint?: string }> = {
  metric: { title: 'Metric' },
  above: { title: 'Limit', type: 'number' },
  below: { title: 'Limit', type: 'number' },
  clearAt: { title: 'Clears at', type: 'number', hint: 'the limit' },
  equals: { title: 'Value' },
  error: { title: 'Code or name', hint: 'any' },
  spoolAbove: { title: 'Percent', type: 'number' },
  for: { title: 'Lasting', hint: 'such as 2m' },
  clearAfter: { title: 'Clears after', hint: '5m' },
};

function bodyOf(fields: Fields): object {
  const { id, kind = '', scope = 'gateway', named, severity, notify = '' } = fields;
  const body: Record<string, unknown> = { id, severity, notify: notify.split(/[\s,]+/).filter(Boolean) };
  body[kind] = kind === 'error' ? '*' : true;
  if (fields.customer) body.customer = fields.customer;
  if (scope === 'all') body.all = true;
  else if (named) body[scope] = named.trim();
  for (const [name, { type }] of Object.entries(FIELDS)) {
    const text = fields[name];
    if (text) body[name] = type === 'number' ? Number(text) : name === 'equals' ? typed(text) : text;
  }
  return { ...body, ...extrasIn(fields) };
}

function TrialResult({ trial }: { trial: Trial }): JSX.Element {
  const { items, complete, examined } = trial;
  return (
    <>
      <Warnings of={trial} />
      <Notice tone="plain">
        In the last 7 days this would have given {complete ? '' : 'more than '}
        {format.counted(items.length, 'alarm')}, from {format.counted(examined, 'record')}.
      </Notice>
      {items.length > 0 && (
        <Table
          head={['Where', 'Since', 'For', 'Worst']}
          rows={items
            .slice(-TRIALS_SHOWN)
            .map((item, place) => [
              `${place}`,
              item.device ?? item.gateway,
              format.moment(item.startedAt),
              lengthText(item),
              worstText(item),
            ])}
          empty=""
        />
      )}
    </>
  );
}

export function AlarmRuleForm({ me, onAdded }: { me: Me; onAdded(): void }): JSX.Element {
  const form = useRef<HTMLFormElement>(null);
  const [{ kind = 'above', scope = 'device', named = '' }, setFields] = useState<Fields>({});
  const [trial, setTrial] = useState<Trial>();
  const [added, setAdded] = useState(0);
  const { busy, error, run } = useAction();
  const { fields, ofGateways } = KINDS[kind as AlarmRule['kind']];
  const devices = useResource<Page<Device>>(`/devices?${queryOf({ search: named, limit: 20 })}`, { everyMs: 60_000 });
  const targets = useResource<Page<{ id: string }>>(me.role === 'admin' ? '/targets' : undefined);
  const found = devices.data?.items ?? [];
  const names = found.flatMap(({ id, gateway, tags }) =>
    ofGateways || scope === 'gateway' ? (gateway ?? []) : scope === 'tag' ? tags : id,
  );
  const read = (): Fields => Object.fromEntries(new FormData(form.current as HTMLFormElement)) as Fields;
  const add = async (given: Fields): Promise<void> => {
    await post('/alarm-rules', bodyOf(given));
    form.current?.reset();
    setFields({});
    setTrial(undefined);
    setAdded(added + 1);
    onAdded();
  };
  return (
    <Card title="New rule">
      <form
        ref={form}
        class="stack"
        onInput={() => setFields(read())}
        onSubmit={onFields((given) => run(() => add(given)))}
      >
        <div class="fields">
          <NameField example="freezer-warm" />
          <label>
            When
            <select name="kind">
              {Object.entries(KINDS).map(([name, { title }]) => (
                <option key={name} value={name}>
                  {title}
                </option>
              ))}
            </select>
          </label>
          {!ofGateways && (
            <label>
              Applies to
              <select name="scope">
                <option value="device">one device</option>
                <option value="gateway">a gateway's devices</option>
                <option value="tag">devices with a tag</option>
                <option value="all">all devices</option>
              </select>
            </label>
          )}
          {(ofGateways || scope !== 'all') && (
            <label>
              {ofGateways || scope === 'gateway' ? 'Gateway' : scope === 'tag' ? 'Tag' : 'Device'}
              <input name="named" list="names" required={!ofGateways} placeholder={ofGateways && 'all'} />
            </label>
          )}
          <CustomerField none="any" />
        </div>
        <div class="fields">
          {fields.map((name) => {
            const { title, type, hint = kind === 'silent' ? 'any' : undefined } = FIELDS[name] ?? {};
            const look = type ? ({ type, step: 'any' } as const) : { list: name };
            return (
              <label key={name}>
                {title}
                <input name={name} required={!hint} placeholder={hint} {...look} />
              </label>
            );
          })}
        </div>
        <RuleExtras key={added} />
        <div class="fields">
          <label>
            Severity
            <select name="severity">
              <option>warning</option>
              <option>critical</option>
              <option>info</option>
            </select>
          </label>
          <label>
            Notify
            <input name="notify" list="targets" placeholder="targets, with commas" />
          </label>
          <button
            type="button"
            disabled={busy}
            onClick={() => run(async () => setTrial(await post('/alarm-rules/try', bodyOf(read()))))}
          >
            Try on history
          </button>
          <button type="submit" class="primary" disabled={busy}>
            Add rule
          </button>
        </div>
      </form>
      <Suggestions id="names" of={[...new Set(names)]} />
      <Suggestions id="metric" of={[...new Set(found.flatMap(({ latest }) => Object.keys(latest)))].slice(0, 200)} />
      <Suggestions id="targets" of={targets.data?.items.map(({ id }) => id)} />
      <Failure>{error}</Failure>
      {trial && !error && <TrialResult trial={trial} />}
    </Card>
  );
}
