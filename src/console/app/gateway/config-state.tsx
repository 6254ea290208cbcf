import type { JSX } from 'preact';
import * as format from '../format.ts';
import { Notice, type Tone } from '../parts.tsx';
import type { Config } from '../types.ts';

export const holder = ({ applied }: Config): string =>
  applied?.version ? `version ${applied.version}` : 'the links of edge.yaml';

function inWords(config: Config): [Tone, string] | undefined {
  const { state, online, desired, applied, error } = config;
  const wanted = `Version ${desired?.version}`;
  if (state === 'pending')
    return ['busy', online ? `${wanted} is on its way to the gateway…` : `${wanted} waits for the gateway to connect.`];
  if (state === 'failed')
    return [
      'bad',
      `${wanted} cannot start, so the gateway keeps ${holder(config)}. ${format.sentence(error?.message ?? '')}`,
    ];
  if (state === 'ahead')
    return ['warn', `The gateway runs ${holder(config)}, which this backend does not have. A change begins from that.`];
  if (applied?.fileEdited)
    return [
      'warn',
      `The links in the gateway's edge.yaml have been edited. They are not used: ${holder(config)} holds.`,
    ];
  return undefined;
}

/** Says what keeps the desired version from being the applied one. */
export function ConfigNotice({ config }: { config: Config }): JSX.Element {
  if (config.allowed === false)
    return (
      <Notice tone="warn">
        This gateway runs the links of its edge.yaml, and takes none from here. To allow that, put{' '}
        <code>remoteConfig: true</code> into that file, and run <code>systemctl reload wireloom-edge</code>.
      </Notice>
    );
  const [tone = 'plain', words] = inWords(config) ?? [];
  return <Notice tone={tone}>{words}</Notice>;
}
