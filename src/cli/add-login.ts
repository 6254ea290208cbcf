import type { Credentials } from '../access/logins.ts';
import { publicBrokerUrl } from '../backend/open-broker.ts';
import { edgeTemplate } from '../contract/edge-template.ts';
import { type Access, ownSettings } from '../contract/firmware/firmware.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import type { Format } from '../contract/formats.ts';
import { Mistake } from '../contract/mistake.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import { hostOf, localAddress } from '../platform/listen.ts';
import { DEFAULT_HTTP_PORT, type Settings } from '../platform/settings.ts';
import { print } from './program.ts';
import { withDatabase } from './with-database.ts';

const DEFAULT_PORTS: Record<string, number> = { 'mqtt:': 1883, 'mqtts:': 8883, 'ws:': 80, 'wss:': 443 };
const OWN_MESSAGES = 'Publish messages like {"values": {"temperature": 21.5}}.';
const ONLY_HERE =
  "127.0.0.1 is of use only on this machine. For firmware elsewhere, the backend needs WIRELOOM_HOST=0.0.0.0, and the firmware this machine's address; WIRELOOM_PUBLIC_MQTT_URL and WIRELOOM_PUBLIC_HTTP_URL have that printed.\n";
const NO_WEBSOCKET =
  "WIRELOOM_PUBLIC_MQTT_URL is a WebSocket address, which this firmware cannot use; enter the broker's MQTT port instead.\n";

/** Unless it is given, it lies on the host that clients know the broker by. */
function publicHttpUrl({ publicHttpUrl, publicHttpPort, publicMqttUrl, httpPort, host, tls }: Settings): string {
  const known = publicMqttUrl ? hostOf(publicMqttUrl) : host;
  return (
    publicHttpUrl ??
    `${tls ? 'https' : 'http'}://${localAddress(known, publicHttpPort ?? httpPort ?? DEFAULT_HTTP_PORT)}`
  );
}

function accessOf(kind: PeerKind, { id, password, topicPrefix }: Credentials, settings: Settings): Access {
  const [url, httpUrl] = [publicBrokerUrl(settings), publicHttpUrl(settings)];
  const { protocol, hostname: host, port } = new URL(url);
  const broker = { url, host, port: Number(port || DEFAULT_PORTS[protocol]), tls: /^(mqtts|wss):/.test(protocol) };
  return { id, password, topicPrefix, broker, httpUrl, readingsUrl: `${httpUrl}/api/v1/${kind}s/${id}/readings` };
}

/** Prints what the agent or the firmware has to be told. */
export async function addLogin(kind: PeerKind, name: string, format: Format): Promise<void> {
  if (!NAME.test(name)) throw new Mistake(`a ${kind}'s name ${NAME_RULE}`);
  await withDatabase(async ({ logins, settings }) => {
    const made = await logins.register(kind, name, format);
    if (!made)
      throw new Mistake(
        `a gateway or device is already named ${name}; choose another, or get a new password from POST /api/v1/${kind}s/${name}/password`,
      );
    const access = accessOf(kind, made, settings);
    if (format === 'wireloom' && kind === 'gateway') return print(edgeTemplate(name, access.broker.url, made.password));
    const text = format === 'wireloom' ? ownSettings(access, OWN_MESSAGES) : FIRMWARE[format].settings(access);
    if (text.includes('127.0.0.1')) process.stderr.write(ONLY_HERE);
    const takesUrl = [access.broker.url, access.httpUrl].some((url) => text.includes(url));
    if (!takesUrl && access.broker.url.startsWith('ws')) process.stderr.write(NO_WEBSOCKET);
    return print(text);
  });
}
