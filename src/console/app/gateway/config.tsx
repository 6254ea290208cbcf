import type { JSX } from 'preact';
import { gatewayPath } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Empty, Figures, Loaded, Table, type Tone } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Config, Me } from '../types.ts';
import { ConfigEditor } from './config-editor.tsx';
import { ConfigNotice, holder } from './config-state.tsx';
import { ConfigVersions } from './config-versions.tsx';
import { Diff } from './diff.tsx';

const TONES: Record<Config['state'], Tone> = {
  none: 'plain',
  pending: 'busy',
  applied: 'good',
  failed: 'bad',
  refused: 'warn',
  ahead: 'warn',
};

function ConfigStatus({ config }: { config: Config }): JSX.Element {
  const { state, desired, applied } = config;
  const apart = desired?.yaml && applied?.yaml && (state === 'pending' || state === 'failed');
  return (
    <Card title="Desired and applied" aside={desired && <Badge tone={TONES[state]}>{state}</Badge>}>
      <Figures
        of={{
          Desired: desired ? `version ${desired.version}` : 'none saved',
          Applied: applied ? holder(config) : 'not yet told',
        }}
      />
      <small>{desired && `Saved by ${desired.author}, ${format.ago(desired.createdAt)}.`}</small>
      <ConfigNotice config={config} />
      {apart && <Diff label="From the applied to the desired" before={applied.yaml ?? ''} after={desired.yaml ?? ''} />}
    </Card>
  );
}

export function Configuration({ id, me, cursor }: { id: string; me: Me; cursor?: string }): JSX.Element {
  const path = `${gatewayPath(id)}/config`;
  const resource = useResource<Config>(path, { everyMs: 2000 });
  const admin = me.role === 'admin';
  return (
    <Loaded from={resource}>
      {(config) => {
        const props = { path, config, onSaved: resource.replace };
        return (
          <>
            <ConfigStatus config={config} />
            {!admin && <Empty>Seeing and changing the text takes an admin key.</Empty>}
            {admin && config.allowed !== false && <ConfigEditor {...props} />}
            {config.desired && <ConfigVersions {...props} admin={admin} cursor={cursor} />}
            {config.allowed && (
              <Card title="Serial ports">
                <Table
                  head={['Path', 'Leads to', 'Link']}
                  rows={config.ports.map(({ path, device, link }) => [
                    path,
                    <code key="path">{path}</code>,
                    device,
                    link ?? 'free',
                  ])}
                  empty="The gateway has found none."
                />
                <small>Its agent knows the profiles {config.profiles.join(', ')}.</small>
              </Card>
            )}
          </>
        );
      }}
    </Loaded>
  );
}
