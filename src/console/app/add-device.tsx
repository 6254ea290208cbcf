import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { latestText } from '../../contract/latest-text.ts';
import { AddDeviceForm } from './add-device-form.tsx';
import { href } from './address.ts';
import { gatewayPath, post, queryOf, send } from './api.ts';
import { ConfigNotice } from './config-state.tsx';
import * as format from './format.ts';
import { Card, Empty, Failure, Figures, Loaded, Notice } from './parts.tsx';
import { useAction, useResource } from './resource.ts';
import type { Config, Device, Page } from './types.ts';
import { Wire } from './wire.tsx';

const VALUES_SHOWN = 12;

interface Added {
  name: string;
  version: number;
  /** The text without it. */
  before: string;
}

function FirstFrames({ gateway, id }: { gateway: string; id: string }): JSX.Element {
  // A list, since the device does not exist until its gateway has announced it.
  const found = useResource<Page<Device>>(`/devices?${queryOf({ gateway, search: id, limit: 1 })}`, { everyMs: 1000 });
  const device = found.data?.items.find((each) => each.id === id);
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
      <Card title={`${added.name} is in version ${added.version}`}>
        {runs ? <Notice tone="good">The gateway has applied it.</Notice> : <ConfigNotice config={config} />}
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
      {runs && <FirstFrames gateway={gateway} id={`${gateway}.${added.name}`} />}
    </>
  );
}

export function AddDevice({ gateway }: { gateway: string }): JSX.Element {
  const path = `${gatewayPath(gateway)}/config`;
  const resource = useResource<Config>(path, { everyMs: 1000 });
  const [added, setAdded] = useState<Added>();
  const page = (config: Config): JSX.Element => {
    const before = latestText(config);
    if (config.allowed === false) return <ConfigNotice config={config} />;
    if (added) {
      const takeBack = async (): Promise<void> => {
        resource.replace(await send('PUT', path, { yaml: added.before, base: added.version }));
        setAdded(undefined);
      };
      return <Progress {...{ gateway, config, added, takeBack }} onDone={() => setAdded(undefined)} />;
    }
    if (before === undefined || !config.allowed)
      return <Notice tone="busy">Waiting for {gateway} to tell its ports and links…</Notice>;
    const add = async (name: string, body: object): Promise<void> => {
      const saved = await post<Config>(`${path}/devices`, body);
      resource.replace(saved);
      setAdded({ name, version: saved.desired?.version ?? 0, before });
    };
    return (
      <>
        <ConfigNotice config={config} />
        <AddDeviceForm config={config} add={add} />
      </>
    );
  };
  return <Loaded from={resource}>{page}</Loaded>;
}
