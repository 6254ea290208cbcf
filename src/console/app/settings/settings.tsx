import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { href } from '../address.ts';
import { CustomerField, customers } from '../admin/fields.tsx';
import { post, request, send } from '../api.ts';
import { useCell } from '../cell.ts';
import { CopyCard } from '../copy.tsx';
import { EdgeFile } from '../fleet/add-gateway.tsx';
import { FirmwareSettings } from '../fleet/register.tsx';
import * as format from '../format.ts';
import { Card, Failure, Notice, onFields } from '../parts.tsx';
import { useAction } from '../resource.ts';
import type { Device, Gateway, Me, Renewed } from '../types.ts';

type Subject = Device | Gateway;
type Fields = Record<string, string | undefined>;

const LONGEST_TAG = 64;
const HANDOVERS: Record<Renewed['handover'], string> = {
  confirmed: 'The agent has stored it, and needs nothing more.',
  pending:
    'The agent has yet to confirm it, and until then only the old one works. To enter one by hand, revoke and then renew.',
  none: 'Make it broker.password in edge.yaml, and reload the agent; if that names a variable, change the variable and restart.',
};

const isDevice = (subject: Subject): subject is Device => 'silenceLimit' in subject;
const pathOf = (subject: Subject): string =>
  `/${isDevice(subject) ? 'devices' : 'gateways'}/${encodeURIComponent(subject.id)}`;

function Naming({ of, onSaved }: { of: Subject; onSaved(): void }): JSX.Element {
  const [first] = useState<Fields>({
    label: of.label ?? '',
    tags: of.tags.join(', '),
    silenceLimit: isDevice(of) ? `${of.silenceLimit}` : undefined,
  });
  const lastSaved = useRef(first);
  const [saved, setSaved] = useState(false);
  const { busy, error, run } = useAction();
  const save = onFields((fields) =>
    run(async () => {
      const { label = '', tags = '', silenceLimit } = fields;
      const all = { label: label.trim() || null, tags: format.listIn(tags), silenceLimit: Number(silenceLimit) };
      if (all.tags.some(({ length }) => length > LONGEST_TAG))
        throw new Error(`a tag may have ${LONGEST_TAG} characters`);
      // What was not touched here stays as others may have set it.
      const changed = Object.entries(all).filter(([name]) => fields[name] !== lastSaved.current[name]);
      await send('PATCH', pathOf(of), Object.fromEntries(changed));
      lastSaved.current = fields;
      setSaved(true);
      onSaved();
    }),
  );
  return (
    <Card title="Label and tags">
      <form class="fields" onSubmit={save} onInput={() => setSaved(false)}>
        <label>
          Label
          <input name="label" maxLength={256} defaultValue={first.label} />
        </label>
        <label>
          Tags
          <input name="tags" placeholder="with commas between" defaultValue={first.tags} />
        </label>
        {isDevice(of) && (
          <label>
            Offline after, in seconds
            <input name="silenceLimit" type="number" min={1} required defaultValue={first.silenceLimit} />
          </label>
        )}
        <button type="submit" class="primary" disabled={busy}>
          Save
        </button>
      </form>
      <Failure>{error}</Failure>
      <Notice tone="good">{saved && 'Saved.'}</Notice>
    </Card>
  );
}

function Move({ of, onSaved }: { of: Subject; onSaved(): void }): JSX.Element | null {
  const [saved, setSaved] = useState(false);
  const { busy, error, run } = useAction();
  const move = onFields(({ customer }) =>
    run(async () => {
      await send('PATCH', pathOf(of), { customer: customer || null });
      setSaved(true);
      onSaved();
    }),
  );
  if (useCell(customers).length === 0) return null;
  return (
    <Card title="Customer">
      <p class="muted">
        {isDevice(of)
          ? 'All its history goes with it.'
          : 'Its devices go with it, with all their history, unless they name another customer.'}{' '}
        Renew a password that the former customer knows.
      </p>
      <Notice tone="warn">
        {isDevice(of) &&
          of.gateway &&
          !of.inheritsCustomer &&
          !of.customer &&
          "Its customer was deleted, so it is nobody's until you move it."}
      </Notice>
      <form class="fields" onSubmit={move} onInput={() => setSaved(false)}>
        <CustomerField
          first={isDevice(of) && of.inheritsCustomer ? null : of.customer}
          none={isDevice(of) && of.gateway ? `that of ${of.gateway}` : 'none'}
        />
        <button type="submit" class="primary" disabled={busy}>
          Move
        </button>
      </form>
      <Failure>{error}</Failure>
      <Notice tone="good">{saved && 'Moved.'}</Notice>
    </Card>
  );
}

function Password({ of }: { of: Subject }): JSX.Element {
  const [login, setLogin] = useState<Renewed>();
  const { busy, error, run } = useAction();
  const isAgent = !isDevice(of) && of.format === 'wireloom';
  const renew = (): void => {
    const outcome =
      isAgent && of.online
        ? 'is sent the new one first, unless its agent is too old for that'
        : 'is cut off until it has the new one';
    if (confirm(`Renew the password? ${of.id} ${outcome}.`))
      run(async () => setLogin(await post(`${pathOf(of)}/password`)));
  };
  const revoke = (): void => {
    if (confirm(`Revoke the password? ${of.id} is cut off at once, until it is given a new one by hand.`))
      run(() => request(`${pathOf(of)}/password`, { method: 'DELETE' }).then(() => setLogin(undefined)));
  };
  return (
    <>
      <Card title="Password">
        <p class="muted">
          {isAgent
            ? 'A connected agent gets the new one before the old one ends. If the old one may be in the wrong hands, revoke it first.'
            : 'The old one stops working at once.'}
        </p>
        <div class="row">
          <button type="button" disabled={busy} onClick={renew}>
            Renew password
          </button>
          <button type="button" disabled={busy} onClick={revoke}>
            Revoke password
          </button>
        </div>
        <Failure>{error}</Failure>
      </Card>
      {login && !isAgent && <FirmwareSettings title={`Enter this in ${of.id}`} login={login} />}
      {login && isAgent && !of.lastSeen && <EdgeFile title="Save this on the gateway as edge.yaml" login={login} />}
      {login && isAgent && of.lastSeen && (
        <CopyCard title="New password" text={login.password}>
          <p class="muted">It is shown this once. {HANDOVERS[login.handover]}</p>
        </CopyCard>
      )}
    </>
  );
}

function Deletion({ of }: { of: Subject }): JSX.Element {
  const { busy, error, run } = useAction();
  const remove = onFields(({ name = '' }) =>
    run(async () => {
      if (name.trim() !== of.id) throw new Error(`type ${of.id} to confirm`);
      await request(pathOf(of), { method: 'DELETE' });
      location.hash = href([]);
    }),
  );
  return (
    <Card title="Delete">
      <p class="muted">
        {isDevice(of)
          ? 'All its readings go with it'
          : `Its ${format.counted(of.devices, 'device')} and all readings go with it`}
        , for good.{' '}
        {isDevice(of) &&
          of.gateway &&
          `It comes back empty for as long as ${of.gateway} reports it, so remove it there first.`}
      </p>
      <form class="fields" onSubmit={remove}>
        <label>
          Type its name to confirm
          <input name="name" required autocomplete="off" />
        </label>
        <button type="submit" class="danger" disabled={busy}>
          Delete for good
        </button>
      </form>
      <Failure>{error}</Failure>
    </Card>
  );
}

/** Of a device, a gateway or a hub. */
export function Settings({ of, me, onSaved }: { of: Subject; me: Me; onSaved(): void }): JSX.Element {
  const admin = me.role === 'admin';
  return (
    <>
      <Naming of={of} onSaved={onSaved} />
      {admin && <Move of={of} onSaved={onSaved} />}
      {admin && !(isDevice(of) && of.gateway) && <Password of={of} />}
      {admin && <Deletion of={of} />}
    </>
  );
}
