import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Card, Failure, NameField, onFields } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Config, Page, Profile } from '../types.ts';

export type Fields = Record<string, string | undefined>;

const LINES = ['8N1', '8E1', '8O1', '8N2', '7E1', '7O1'];
const PARITIES: Record<string, string> = { N: 'none', E: 'even', O: 'odd' };

const numberIn = (text: string | undefined): number | undefined => (text ? Number(text) : undefined);

export function bodyOf({ id, profile, address, port, path, host, tcpPort, baudRate, line }: Fields): object {
  const device = { name: id, profile, address: numberIn(address) };
  if (port === 'tcp') return { ...device, tcp: { host: host?.trim(), port: Number(tcpPort) } };
  const frame = line && { dataBits: Number(line[0]), parity: PARITIES[line.charAt(1)], stopBits: Number(line[2]) };
  return { ...device, serial: { path: path?.trim() ?? port, baudRate: numberIn(baudRate), ...(frame || {}) } };
}

export function AddDeviceForm({
  config,
  first = {},
  add,
}: {
  config: Config;
  /** What the fields hold at first. */
  first?: Fields;
  add(fields: Fields): Promise<void>;
}): JSX.Element {
  const shipped = useResource<Page<Profile>>('/profiles', { everyMs: 1e9 });
  const [{ port = '', profile: chosen = '', line = '' }, setFields] = useState(first);
  const { busy, error, run } = useAction();
  const profiles = shipped.data?.items.filter(({ name }) => config.profiles.includes(name)) ?? [];
  const profile = profiles.find(({ name }) => name === chosen);
  const sharedWith = config.ports.find(({ path }) => path === port)?.link;
  return (
    <Card title="Add a device">
      <form
        class="stack"
        onInput={({ currentTarget }) => setFields(Object.fromEntries(new FormData(currentTarget)) as Fields)}
        onSubmit={onFields((fields) => run(() => add(fields)))}
      >
        <div class="fields">
          <label>
            Port
            <select name="port" value={port} required>
              <option value="">{config.ports.length > 0 ? 'Choose…' : 'No serial port was found'}</option>
              {config.ports.map(({ path, link }) => (
                <option key={path} value={path}>
                  {path.replace('/dev/serial/by-id/', '')}
                  {link && ` (with ${link})`}
                </option>
              ))}
              <option value="other">Another path</option>
              <option value="tcp">Over the network (TCP)</option>
            </select>
          </label>
          {port === 'other' && (
            <label class="grow">
              Path
              <input name="path" defaultValue={first.path} required autocapitalize="off" placeholder="/dev/ttyUSB0" />
            </label>
          )}
          {port === 'tcp' && (
            <>
              <label>
                Host
                <input name="host" defaultValue={first.host} required autocapitalize="off" placeholder="192.168.1.40" />
              </label>
              <label>
                TCP port
                <input
                  name="tcpPort"
                  defaultValue={first.tcpPort}
                  type="number"
                  min={1}
                  max={65_535}
                  required
                  placeholder="502"
                />
              </label>
            </>
          )}
        </div>
        <div class="fields">
          <label>
            Profile
            <select name="profile" value={chosen} required>
              <option value="">Choose…</option>
              {profiles.map(({ name, description }) => (
                <option key={name} value={name}>
                  {name}: {description}
                </option>
              ))}
            </select>
          </label>
        </div>
        <div class="fields">
          <NameField example="meter" first={first.id} />
          {profile?.addressed && (
            <label>
              Address
              <input
                name="address"
                defaultValue={first.address}
                type="number"
                min={0}
                max={255}
                required={Boolean(sharedWith)}
                placeholder="default"
              />
            </label>
          )}
          {port !== 'tcp' && !sharedWith && (
            <>
              <label>
                Baud rate
                <input
                  name="baudRate"
                  defaultValue={first.baudRate}
                  type="number"
                  min={50}
                  placeholder={`${profile?.baudRate ?? "the profile's"}`}
                />
              </label>
              <label>
                Bits and parity
                <select name="line" value={line}>
                  <option value="">the profile's</option>
                  {LINES.map((name) => (
                    <option key={name}>{name}</option>
                  ))}
                </select>
              </label>
            </>
          )}
        </div>
        <p class="muted">
          {sharedWith ? `It joins the link ${sharedWith}, whose port is opened anew.` : 'The other links keep running.'}{' '}
          A device without a profile is described under Configuration.
        </p>
        <button type="submit" class="primary" disabled={busy}>
          Add device
        </button>
      </form>
      <Failure>{error ?? shipped.error}</Failure>
    </Card>
  );
}
