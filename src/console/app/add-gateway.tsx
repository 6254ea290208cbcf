import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { edgeTemplate } from '../../contract/edge-template.ts';
import { href } from './address.ts';
import { gatewayPath, post, save } from './api.ts';
import * as format from './format.ts';
import { Card, Heading, NameField, Notice, onFields } from './parts.tsx';
import { useAction, useResource } from './resource.ts';
import type { Gateway, Login } from './types.ts';

/** The backend cannot know its name from outside; the address bar does. */
const reachable = (broker: string): string => broker.replace('//127.0.0.1:', `//${location.hostname}:`);

function Steps({ id, password, broker }: Login): JSX.Element {
  const yaml = edgeTemplate(id, reachable(broker), password);
  const gateway = useResource<Gateway>(gatewayPath(id), { everyMs: 1000 });
  const [copied, setCopied] = useState(false);
  const buttons = (
    <span class="row">
      {navigator.clipboard && (
        <button type="button" onClick={() => navigator.clipboard.writeText(yaml).then(() => setCopied(true))}>
          {copied ? 'Copied' : 'Copy'}
        </button>
      )}
      <button type="button" onClick={() => save(new Blob([yaml]), 'edge.yaml')}>
        Download
      </button>
    </span>
  );
  return (
    <>
      <Card title="2. Save this on the gateway as edge.yaml" aside={buttons}>
        <pre>{yaml}</pre>
        <p class="muted">The password is shown this once. Change the link to describe your own device.</p>
      </Card>
      <Card title="3. Start the agent">
        <pre>wireloom edge --config edge.yaml</pre>
        {gateway.data?.online ? (
          <Notice tone="good">
            {id} is online. <a href={href(['gateways', id])}>See its links and devices.</a>
          </Notice>
        ) : (
          <Notice tone="busy">Waiting for {id} to connect…</Notice>
        )}
      </Card>
    </>
  );
}

export function AddGateway({ first }: { first?: boolean }): JSX.Element {
  const [login, setLogin] = useState<Login>();
  const { busy, error, run } = useAction();
  return (
    <>
      <Heading
        title={first ? 'Connect your first gateway' : 'Add a gateway'}
        facts="A gateway is the Linux computer that your devices are plugged into."
      />
      <Card title="1. Give it a name">
        <form
          class="fields"
          onSubmit={onFields(({ id }) => run(async () => setLogin(await post('/gateways', { id }))))}
        >
          <NameField example="greenhouse" disabled={Boolean(login)} />
          <button type="submit" class="primary" disabled={busy || Boolean(login)}>
            Add gateway
          </button>
        </form>
        <Notice tone="bad">{error && format.sentence(error)}</Notice>
      </Card>
      {login && <Steps {...login} />}
    </>
  );
}
