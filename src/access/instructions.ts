// What an agent or a firmware has to be told, so that it can log in.
import { edgeTemplate } from '../contract/edge-template.ts';
import { type Access, ownSettings } from '../contract/firmware/firmware.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import type { PeerKind } from '../contract/topics.ts';
import type { Credentials } from './logins.ts';

const DEFAULT_PORTS: Record<string, number> = { 'mqtt:': 1883, 'mqtts:': 8883, 'ws:': 80, 'wss:': 443 };
const OWN_MESSAGES = 'Publish messages like {"values": {"temperature": 21.5}}.';
const ONLY_HERE =
  "127.0.0.1 is of use only on this machine. For firmware elsewhere, the backend needs WIRELOOM_HOST=0.0.0.0, and the firmware this machine's address; WIRELOOM_PUBLIC_MQTT_URL and WIRELOOM_PUBLIC_HTTP_URL have that printed";
const AGENT_ONLY_HERE =
  "127.0.0.1 suits an agent on the backend's own machine. For a gateway elsewhere, start the backend with WIRELOOM_HOST=0.0.0.0, and put its address into broker.url";
const LOOPBACK = /127\.0\.0\.1|\/\/localhost\b/;
const NO_WEBSOCKET =
  "WIRELOOM_PUBLIC_MQTT_URL is a WebSocket address, which this firmware cannot use; enter the broker's MQTT port instead";

export interface Addresses {
  brokerUrl: string;
  httpUrl: string;
}

function accessOf(kind: PeerKind, { id, password, topicPrefix }: Credentials, addresses: Addresses): Access {
  const { brokerUrl: url, httpUrl } = addresses;
  const { protocol, hostname: host, port } = new URL(url);
  const broker = { url, host, port: Number(port || DEFAULT_PORTS[protocol]), tls: /^(mqtts|wss):/.test(protocol) };
  return { id, password, topicPrefix, broker, httpUrl, readingsUrl: `${httpUrl}/api/v1/${kind}s/${id}/readings` };
}

export function instructionsFor(
  kind: PeerKind,
  login: Credentials,
  addresses: Addresses,
): { settings: string; warnings: string[] } {
  const { id, password, format } = login;
  if (format === 'wireloom' && kind === 'gateway') {
    const settings = edgeTemplate(id, addresses.brokerUrl, password);
    return { settings, warnings: LOOPBACK.test(addresses.brokerUrl) ? [AGENT_ONLY_HERE] : [] };
  }
  const access = accessOf(kind, login, addresses);
  const settings = format === 'wireloom' ? ownSettings(access, OWN_MESSAGES) : FIRMWARE[format].settings(access);
  const takesUrl = [addresses.brokerUrl, addresses.httpUrl].some((url) => settings.includes(url));
  const warnings = [
    ...(LOOPBACK.test(settings) ? [ONLY_HERE] : []),
    ...(!takesUrl && addresses.brokerUrl.startsWith('ws') ? [NO_WEBSOCKET] : []),
  ];
  return { settings, warnings };
}
