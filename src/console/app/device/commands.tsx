import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { amend } from '../address.ts';
import { devicePath, post } from '../api.ts';
import { Status } from '../control/words.tsx';
import * as format from '../format.ts';
import { Badge, Card, Choice, Empty, Loaded, Notice, Table } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { may } from '../rights.ts';
import type { Capability, Command, Device, Me, Page } from '../types.ts';
import { CommandForm } from './command-form.tsx';

const NOTES: Record<string, string> = {
  queued: 'Waiting for its turn, or for the device.',
  expired: 'Its time ran out, and it was never run.',
  unknown: 'It may or may not have been carried out.',
};

/** The device reports no progress, so this shows the time that it usually takes. */
function Progress({
  since,
  capability: { duration = 0, instructions },
}: {
  since: string;
  capability: Capability;
}): JSX.Element {
  const [now, setNow] = useState(Date.now());
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 200);
    return () => clearInterval(timer);
  }, []);
  const passed = Math.max(0, (now - Date.parse(since)) / 1000);
  return (
    <>
      <Notice tone="busy">{instructions}</Notice>
      <progress max={duration} value={Math.min(passed, duration)} aria-label="Progress" />
      <small>{passed < duration ? `About ${Math.ceil(duration - passed)} s left` : 'Waiting for the answer…'}</small>
    </>
  );
}

function Entry({
  command,
  capability,
  mayCancel,
}: {
  command: Command;
  capability?: Capability;
  mayCancel: boolean;
}): JSX.Element {
  const { id, name, params, status, result, error, history, attempts, requestedBy, createdAt, at } = command;
  const cancelling = useAction();
  const since = history.at(-1)?.time;
  return (
    <li class="stack" aria-label={name}>
      <div class="row">
        <strong>{name}</strong>
        <code>{format.fields(params)}</code>
        <Status of={status} />
        <small class="end">{format.ago(createdAt)}</small>
        {mayCancel && status === 'queued' && (
          <button type="button" onClick={() => cancelling.run(() => post(`/commands/${id}/cancel`))}>
            Cancel
          </button>
        )}
      </div>
      {status === 'acknowledged' && capability?.duration && since ? (
        <Progress since={since} capability={capability} />
      ) : null}
      {result !== null && (
        <p>
          Result: <code>{format.fields(result)}</code>
        </p>
      )}
      {error && (
        <p>
          <code>{error.name}</code> {error.description}
        </p>
      )}
      {at && <p class="muted">For {format.moment(at)}.</p>}
      {NOTES[status] && <p class="muted">{NOTES[status]}</p>}
      <Notice tone="bad">{cancelling.error}</Notice>
      <details>
        <summary>
          By {requestedBy}
          {attempts > 0 && `, ${format.counted(attempts, 'attempt')}`}
        </summary>
        {history.map((step) => (
          <small key={step.status}>
            {format.clock(step.time)} {step.status}
          </small>
        ))}
      </details>
    </li>
  );
}

function Settings({ settings }: Pick<Device, 'settings'>): JSX.Element {
  return (
    <Card title="Settings">
      <Table
        head={['Setting', 'Desired', 'Applied']}
        rows={Object.entries(settings).map(([name, { desired, applied, error }]) => [
          name,
          name,
          format.fields(desired) || 'set up',
          applied ? (
            format.fields(applied) || 'set up'
          ) : (
            <Badge key="applied" tone="warn">
              not applied{error && `: ${error.description}`}
            </Badge>
          ),
        ])}
        empty="Nothing has been set."
      />
    </Card>
  );
}

/** `lastEvent` changes whenever the live stream has told of a command. */
export function Commands({
  device,
  me,
  chosen,
  lastEvent,
}: {
  device: Device;
  me: Me;
  chosen?: string;
  lastEvent: unknown;
}): JSX.Element {
  const history = useResource<Page<Command>>(`${devicePath(device.id)}/commands?limit=30`, { leastMs: 100 });
  useEffect(() => history.reload(), [lastEvent]);
  const capabilityOf = (name?: string): Capability | undefined =>
    device.commands.find((candidate) => candidate.name === name);
  const capability = capabilityOf(chosen) ?? device.commands[0];
  return (
    <div class="columns">
      <div class="stack wide">
        <Card title="Send a command">
          {!capability && <Empty>This device has announced no commands.</Empty>}
          {capability && !may(me, 'command') && (
            <Empty>
              Your {me.kind === 'key' ? 'key' : 'account'} can only read. Sending commands takes the role command.
            </Empty>
          )}
          {capability && may(me, 'command') && (
            <>
              <Choice
                label="Command"
                options={device.commands.map(({ name }) => name)}
                chosen={capability.name}
                choose={(command) => amend({ command }, true)}
              />
              <CommandForm key={capability.name} device={device.id} capability={capability} onSent={history.reload} />
            </>
          )}
        </Card>
        <Settings settings={device.settings} />
      </div>
      <Card title="History">
        <Loaded from={history}>
          {({ items }) =>
            items.length > 0 ? (
              <ol class="history" aria-live="polite">
                {items.map((command) => (
                  <Entry
                    key={command.id}
                    command={command}
                    capability={capabilityOf(command.name)}
                    mayCancel={may(me, 'command')}
                  />
                ))}
              </ol>
            ) : (
              <Empty>No commands yet.</Empty>
            )
          }
        </Loaded>
      </Card>
    </div>
  );
}
