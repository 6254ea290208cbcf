import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { href } from '../address.ts';
import { CustomerField } from '../admin/fields.tsx';
import { gatewayPath, post } from '../api.ts';
import { CopyCard } from '../copy.tsx';
import { Card, Check, Failure, Heading, NameField, Notice, onFields, Warnings } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Gateway, Login } from '../types.ts';

export const EdgeFile = ({ title, login }: { title: string; login: Login }): JSX.Element => (
  <CopyCard title={title} text={login.settings} file="edge.yaml">
    <Warnings of={login} />
    <p class="muted">
      The password is shown this once.{' '}
      {login.settings.includes('# remoteConfig') && 'Change the link to describe your own device.'}
    </p>
  </CopyCard>
);

function Steps({ remote, ...login }: Login & { remote: boolean }): JSX.Element {
  const { id } = login;
  const gateway = useResource<Gateway>(gatewayPath(id), { everyMs: 1000 });
  return (
    <>
      <EdgeFile title="2. Save this on the gateway as edge.yaml" login={login} />
      <Card title="3. Start the agent">
        <pre>wireloom edge --config edge.yaml</pre>
        {gateway.data?.online ? (
          <Notice tone="good">
            {id} is online.{' '}
            {remote ? (
              <a href={href(['gateways', id, 'add-device'])}>Add its first device.</a>
            ) : (
              <a href={href(['gateways', id])}>See its links and devices.</a>
            )}
          </Notice>
        ) : (
          <Notice tone="busy">Waiting for {id} to connect…</Notice>
        )}
      </Card>
    </>
  );
}

export function AddGateway({ first }: { first?: boolean }): JSX.Element {
  const [login, setLogin] = useState<Login & { remote: boolean }>();
  const { busy, error, run } = useAction();
  const add = onFields(({ id, remote, customer }) =>
    run(async () =>
      setLogin({
        ...(await post<Login>('/gateways', { id, customer: customer || undefined, remoteConfig: Boolean(remote) })),
        remote: Boolean(remote),
      }),
    ),
  );
  return (
    <>
      <Heading
        title={first ? 'Connect your first gateway' : 'Add a gateway'}
        facts="A gateway is the Linux computer that your devices are plugged into."
      />
      <Card title="1. Give it a name">
        <form class="stack" onSubmit={add}>
          <div class="fields">
            <NameField example="greenhouse" disabled={Boolean(login)} />
            {!login && <CustomerField />}
            <button type="submit" class="primary" disabled={busy || Boolean(login)}>
              Add gateway
            </button>
          </div>
          <Check name="remote" defaultChecked disabled={Boolean(login)}>
            Add and change its devices from this console
          </Check>
        </form>
        <Failure>{error}</Failure>
      </Card>
      {login && <Steps {...login} />}
      {first && !login && (
        <p class="muted">
          Without a gateway: <a href={href(['register'])}>add a device or hub with its own firmware</a>, or{' '}
          <a href={href(['import'])}>import a file</a>.
        </p>
      )}
    </>
  );
}
