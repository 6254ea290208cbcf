// What an agent or a firmware has to be told, so that it can log in.
import { edgeTemplate } from '../../contract/edge-template.ts';
import { type Access, ownSettings, type Trust } from '../../contract/firmware/firmware.ts';
import { FIRMWARE } from '../../contract/firmware/registry.ts';
import type { Format } from '../../contract/formats.ts';
import type { PeerKind } from '../../contract/topics.ts';
import type { Sql } from '../../platform/database.ts';
import { hostOf, isLoopback } from '../../platform/listen.ts';
import type { Protocol } from '../../platform/listeners.ts';
import type { Settings } from '../../platform/settings.ts';
import { trustFor } from '../../platform/tls/authority.ts';
import type { Vault } from '../../platform/vault.ts';
import { type Address, addressOf, plainAddressOf, portOf, type Seen } from '../addresses.ts';
import type { Credentials } from './logins.ts';

const OWN_MESSAGES = 'Publish messages like {"values": {"temperature": 21.5}}.';
const ONLY_HERE = '127.0.0.1 is of use only on this machine';
const OPEN_UP =
  'For other machines, start the backend with WIRELOOM_HOST=0.0.0.0, and renew the password to get their settings';
const NAME_IT = {
  agent: "Elsewhere, put this machine's address into broker.url; WIRELOOM_PUBLIC_MQTT_URL has it printed",
  firmware:
    'For other machines, set WIRELOOM_PUBLIC_MQTT_URL and WIRELOOM_PUBLIC_HTTP_URL, or use the console from one',
};
const LOOPBACK = /127\.0\.0\.1|\/\/localhost\b/;
const NO_WEBSOCKET =
  "WIRELOOM_PUBLIC_MQTT_URL is a WebSocket address, which this firmware cannot use; enter the broker's MQTT port instead";

const ASK_FOR_PLAIN =
  '# For firmware without TLS, start the backend with WIRELOOM_PLAIN=true, and renew the password to get those settings.\n';

export interface Instructions {
  broker: string;
  settings: string;
  authority: string | null;
  warnings: string[];
}

interface Parts {
  db: Sql;
  vault: Vault;
  settings: Settings;
}

function accessOf(
  kind: PeerKind,
  login: Credentials,
  { mqtt, http }: Record<Protocol, Address>,
  trust?: Trust,
): Access {
  const url = new URL(mqtt.url);
  return {
    ...login,
    broker: {
      url: mqtt.url,
      host: url.hostname,
      port: portOf(url),
      tls: /^(mqtts|wss):/.test(mqtt.url),
      trust: mqtt.ownAuthority ? trust : undefined,
    },
    httpUrl: http.url,
    httpTrust: http.ownAuthority ? trust : undefined,
    readingsUrl: `${http.url}/api/v1/${kind}s/${login.id}/readings`,
  };
}

const firmwareSettings = (format: Format, access: Access): string =>
  format === 'wireloom' ? ownSettings(access, OWN_MESSAGES) : FIRMWARE[format].settings(access);

/** The second follows as a comment, where it differs. */
function bothSettings(secure: string, plain: string): string {
  if (secure === plain) return secure;
  const lines = plain.split('\n').filter((line) => /^[^#]/.test(line));
  return `${secure}\n# Firmware without TLS takes this instead:\n${lines.map((line) => `# ${line}\n`).join('')}`;
}

export async function instructionsFor(
  { db, vault, settings }: Parts,
  kind: PeerKind,
  login: Credentials,
  seen?: Seen,
): Promise<Instructions> {
  const { id, password, format, remoteConfig } = login;
  const [mqtt, http] = [addressOf(settings, 'mqtt', seen), addressOf(settings, 'http', seen)];
  const names = new Set([mqtt, http].filter(({ ownAuthority }) => ownAuthority).map(({ url }) => hostOf(url)));
  const trust = names.size > 0 ? await trustFor(db, vault, [...names], !seen?.byCustomer) : undefined;
  const plainAddresses = { mqtt: plainAddressOf(settings, 'mqtt', mqtt), http: plainAddressOf(settings, 'http', http) };
  const access = accessOf(kind, login, { mqtt, http }, trust);
  const plain = accessOf(kind, login, plainAddresses, trust);
  const { broker, httpUrl, httpTrust } = access;
  const isAgent = format === 'wireloom' && kind === 'gateway';
  const authority = (broker.trust ?? (isAgent ? undefined : httpTrust))?.authority;
  const text = isAgent
    ? edgeTemplate(id, { url: broker.url, password, authority }, remoteConfig)
    : bothSettings(firmwareSettings(format, access), firmwareSettings(format, plain)) +
      (authority && !settings.plain ? ASK_FOR_PLAIN : '');
  const advice = isLoopback(settings.host) ? OPEN_UP : NAME_IT[isAgent ? 'agent' : 'firmware'];
  const takesUrl = [broker.url, httpUrl].some((url) => text.includes(url));
  const warnings = [
    ...(LOOPBACK.test(isAgent ? broker.url : text) ? [`${ONLY_HERE}. ${advice}`] : []),
    ...(!takesUrl && broker.url.startsWith('ws') ? [NO_WEBSOCKET] : []),
  ];
  return { broker: broker.url, settings: text, authority: authority ?? null, warnings };
}
