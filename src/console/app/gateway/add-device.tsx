import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { latestText } from '../../../contract/latest-text.ts';
import { href } from '../address.ts';
import { gatewayPath, post, queryOf, send } from '../api.ts';
import * as format from '../format.ts';
import { Card, Empty, Failure, Figures, Loaded, Notice } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Config, Device, Page } from '../types.ts';
import { AddDeviceForm, bodyOf, type Fields } from './add-device-form.tsx';
import { ConfigNotice, holder } from './config-state.tsx';
import { Wire } from './wire.tsx';

const VALUES_SHOWN = 12;

interface Added {
  fields: Fields;
  version: number;
  /** The text without it. */
  before: string;
}

function FirstFrames({ gateway, id }: { gateway: string; id: string }): JSX.Element {
  // A list, since the device does not exist until its gateway has announced it.
  const [device] = useResource<Page<Device>>(`/devices?${queryOf({ id })}`, { everyMs: 2000 }).data?.items ?? [];
  const latest = Object.entries(device?.latest ?? {}).slice(0, VALUES_SHOWN);
  if (!device?.link) return <Empty>Waiting for the gateway to announce {id}…</Empty>;
  return (
    <>
      <Card title="Latest readings" aside={<a href={href(['devices', id])}>See its charts</a>}>
        {latest.length === 0 && <Empty>None yet. The frames below show what happens on the line.</Empty>}
        <Figures
          of={Object.fromEntries(
            latest.map(([metric, { value, unit }]) => [metric, `${format.value(value)} ${unit ?? ''}`]),
          )}
        />
      </Card>
      <Wire gateway={gateway} link={device.link} />
    </>
  );
}

interface ProgressProps {
  gateway: string;
  config: Config;
  added: Added;
  takeBack(): Promise<void>;
  onDone(): void;
}

function Progress({ gateway, config, added, takeBack, onDone }: ProgressProps): JSX.Element {
  const { busy, error, run } = useAction();
  const another = useRef<HTMLButtonElement>(null);
  useEffect(() => another.current?.focus(), []);
  const runs = (config.applied?.version ?? 0) >= added.version;
  return (
    <>
      <Card title={`${added.fields.id} is in version ${added.version}`}>
        {runs ? <Notice tone="good">The gateway runs {holder(config)}.</Notice> : <ConfigNotice config={config} />}
        <div class="row">
          <button ref={another} type="button" onClick={onDone}>
            Add another
          </button>
          <button type="button" disabled={busy} onClick={() => run(takeBack)}>
            Take it back
          </button>
        </div>
        <Failure>{error}</Failure>
      </Card>
      {runs && <FirstFrames gateway={gateway} id={`${gateway}.${added.fields.id}`} />}
    </>
  );
}

/** A further device would be added to the text that cannot start. */
function Stuck({ gateway, config, goBack }: { gateway: string; config: Config; goBack(): Promise<void> }): JSX.Element {
  const { busy, error, run } = useAction();
  return (
    <Card title="Mend this first">
      <ConfigNotice config={config} />
      <div class="row">
        <a class="button" href={href(['gateways', gateway, 'config'])}>
          Edit the links
        </a>
        <button type="button" disabled={busy || !config.applied?.yaml} onClick={() => run(goBack)}>
          Go back to what runs
        </button>
      </div>
      <Failure>{error}</Failure>
    </Card>
  );
}

export function AddDevice({ gateway }: { gateway: string }): JSX.Element {
  const path = `${gatewayPath(gateway)}/config`;
  const [added, setAdded] = useState<Added>();
  const [takenBack, setTakenBack] = useState<{ fields: Fields; ran: boolean }>();
  const resource = useResource<Config>(path, { everyMs: 1000 });
  const put = async (yaml?: string | null, base?: number): Promise<void> =>
    resource.replace(await send('PUT', path, { yaml, base }));
  const page = (config: Config): JSX.Element => {
    const { allowed, state, applied, desired } = config;
    const before = latestText(config);
    if (allowed === false) return <ConfigNotice config={config} />;
    if (added) {
      const takeBack = async (): Promise<void> => {
        await put(added.before, added.version);
        setTakenBack({ fields: added.fields, ran: applied?.version === added.version });
        setAdded(undefined);
      };
      return <Progress {...{ gateway, config, added, takeBack }} onDone={() => setAdded(undefined)} />;
    }
    if (!allowed) return <Notice tone="busy">No agent has connected as {gateway} yet.</Notice>;
    if (before === undefined) return <Notice tone="busy">Waiting for {gateway} to tell its links…</Notice>;
    if (state === 'failed')
      return <Stuck {...{ gateway, config }} goBack={() => put(applied?.yaml, desired?.version)} />;
    const add = async (fields: Fields): Promise<void> => {
      const saved = await post<Config>(`${path}/devices`, bodyOf(fields));
      resource.replace(saved);
      setAdded({ fields, version: saved.desired?.version ?? 0, before });
      setTakenBack(undefined);
    };
    const left = `${gateway}.${takenBack?.fields.id}`;
    return (
      <>
        <ConfigNotice config={config} />
        {takenBack?.ran && (
          <Notice tone="plain">
            {left} stays in the fleet with what it has stored. Use its name again, or{' '}
            <a href={href(['devices', left, 'settings'])}>delete it</a>.
          </Notice>
        )}
        <AddDeviceForm config={config} first={takenBack?.fields} add={add} />
      </>
    );
  };
  return <Loaded from={resource}>{page}</Loaded>;
}
