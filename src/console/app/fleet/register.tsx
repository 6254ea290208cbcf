import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { AUTHORITY_FILE } from '../../../contract/firmware/firmware.ts';
import { FIRMWARE_FORMATS, type Format, formatsOf, isHubFormat } from '../../../contract/formats.ts';
import { href } from '../address.ts';
import { CustomerField } from '../admin/fields.tsx';
import { post, save } from '../api.ts';
import { CopyCard } from '../copy.tsx';
import { Card, Failure, Heading, NameField, Notice, onFields, Warnings } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Device, Gateway, Login } from '../types.ts';

const TITLES: Record<Format, string> = {
  wireloom: "Wireloom's own messages",
  json: 'Any JSON',
  tasmota: 'Tasmota',
  shelly: 'Shelly',
  esphome: 'ESPHome',
  senml: 'SenML',
  zigbee2mqtt: 'Zigbee2MQTT',
  rtl_433: 'rtl_433',
  'things-stack': 'The Things Stack',
  chirpstack: 'ChirpStack',
  influx: 'InfluxDB clients, such as Telegraf',
};

const listOf = (format: string): string => (isHubFormat(format) ? 'gateways' : 'devices');

export const FirmwareSettings = ({ title, login }: { title: string; login: Login }): JSX.Element => (
  <CopyCard title={title} text={login.settings}>
    <Warnings of={login} />
    <p class="muted">The password is shown this once.</p>
    {login.authority && (
      <div>
        <button type="button" onClick={() => save(new Blob([login.authority ?? '']), AUTHORITY_FILE)}>
          Download {AUTHORITY_FILE}
        </button>
      </div>
    )}
  </CopyCard>
);

function FirstMessage({ id, format }: Login): JSX.Element {
  const found = useResource<Device | Gateway>(`/${listOf(format)}/${id}`, { everyMs: 1000 });
  const heard = found.data?.lastSeen;
  return (
    <Notice tone={heard ? 'good' : 'busy'}>
      {heard ? `${id} has been heard. ` : `Waiting for ${id}… Its page shows messages that give no readings. `}
      <a href={href([listOf(format), id])}>Go to {id}.</a>
    </Notice>
  );
}

export function Register(): JSX.Element {
  const [login, setLogin] = useState<Login>();
  const { busy, error, run } = useAction();
  const add = onFields(({ id, format = '', customer }) =>
    run(async () => setLogin(await post(`/${listOf(format)}`, { id, format, customer: customer || undefined }))),
  );
  const groups = { 'One device': formatsOf('device'), 'A hub with many devices': FIRMWARE_FORMATS.gateway };
  return (
    <>
      <Heading
        title="Add a device or hub"
        facts="For what speaks MQTT or HTTP itself. A wired device is added on its gateway's page."
      />
      <Card title="1. Say what it is">
        <form class="fields" onSubmit={add}>
          <NameField example="boiler" />
          <label>
            Format
            <select name="format">
              {Object.entries(groups).map(([label, formats]) => (
                <optgroup key={label} label={label}>
                  {formats.map((format) => (
                    <option key={format} value={format}>
                      {TITLES[format]}
                    </option>
                  ))}
                </optgroup>
              ))}
            </select>
          </label>
          <CustomerField />
          <button type="submit" class="primary" disabled={busy}>
            Add
          </button>
        </form>
        <Failure>{error}</Failure>
      </Card>
      {login && <FirmwareSettings title={`2. Enter this in ${login.id}`} login={login} />}
      {login && <FirstMessage key={login.id} {...login} />}
    </>
  );
}
