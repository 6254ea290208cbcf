import { shellyCommands } from './control/shelly.ts';
import {
  AUTHORITY_FILE,
  type Firmware,
  type FirmwareItem,
  FormatError,
  GET_AUTHORITY,
  routine,
  type Sample,
  type Sent,
} from './firmware.ts';
import {
  flatten,
  jsonObject,
  listOf,
  presenceIn,
  recordOf,
  textOf,
  trustedTime,
  without,
  withUnits,
} from './payload.ts';

/** The components that run the device, and measure nothing. */
const HOUSEKEEPING = /^(?:sys|cloud|mqtt|ws|ble|eth|knx|matter|modbus|bthome|script|\w+_ui)(?::|$)/;
/** The last three minutes' energy is in each total already. */
const NOT_MEASURED = /\.(?:by_minute\.\d+|minute_ts|last_updated?_ts|(?:timer|move)_started_at)$/;
const UNITS: [RegExp, string | undefined][] = [
  // What the user's own formula gives.
  [/\.x[a-z]+$/, undefined],
  [/(?:\.apower|act_power)$/, 'W'],
  [/aprt_power$/, 'VA'],
  [/(?:aenergy\.total|total_act(?:_ret)?(?:_energy)?)$/, 'Wh'],
  [/(?:voltage|\.battery\.V)$/, 'V'],
  [/current$/, 'A'],
  [/freq$/, 'Hz'],
  [/\.tC$/, '°C'],
  [/\.tF$/, '°F'],
  [/\.(?:rh|percent|current_pos|target_pos|brightness)$/, '%'],
  [/\.lux$/, 'lx'],
  [/\.rssi$/, 'dBm'],
];

function measuredOf(component: string, status: Record<string, unknown>): object {
  if (HOUSEKEEPING.test(component)) return {};
  return component === 'wifi' ? { rssi: status.rssi } : without(status, ['id']);
}

function sample(components: Record<string, unknown>, echo: Sample['echo'], time?: number): FirmwareItem[] {
  const measured = Object.entries(components).map(([name, status]) => [name, measuredOf(name, recordOf(status))]);
  const found = flatten(Object.fromEntries(measured)).filter(([metric]) => !NOT_MEASURED.test(metric.slice(-32)));
  const values = withUnits(found, UNITS);
  return values.length > 0 ? [{ type: 'sample', values, time, echo }] : routine("a Shelly's report on its own state");
}

function readNotification({ text, now }: Sent): FirmwareItem[] {
  const { method, params } = jsonObject(text, "a Shelly's notification");
  const { ts, ...components } = recordOf(params);
  if (method === 'NotifyStatus' || method === 'NotifyFullStatus')
    return sample(components, 'event', trustedTime(ts, now));
  if (method !== 'NotifyEvent') throw new FormatError('a Shelly\'s notification has a "method" such as NotifyStatus');
  return listOf(components.events)
    .map(recordOf)
    .flatMap(({ component, event, ts: own = ts }) =>
      sample({ [textOf(component) ?? 'sys']: { event } }, undefined, trustedTime(own, now)),
    );
}

export const shelly: Firmware = {
  silenceLimit: 900,
  commands: shellyCommands,

  read(sent) {
    const { topic, text } = sent;
    const presence = topic === 'online' && presenceIn(topic, text);
    if (presence) return [presence];
    if (topic === 'events/rpc' || topic === '') return readNotification(sent);
    const component = /^status\/([^/]+)$/.exec(topic)?.[1];
    if (component) return sample({ [component]: jsonObject(text, "a Shelly's status") }, 'status');
    const queried = /^status\/([^/]+)\/rpc$/.exec(topic)?.[1];
    if (queried) return sample({ [queried]: jsonObject(text, "a Shelly's answer").result }, 'status');
    if (topic === 'status') return sample(jsonObject(text, "a Shelly's status"), 'status');
    if (/^(?:rpc|answer|announce|command|error|debug)(?:\/|$)/.test(topic))
      return routine("a Shelly's log, or a request or an answer");
    throw new FormatError(
      'a Shelly publishes to events/rpc, status/… and online; for generation 1, use the format json',
    );
  },

  settings: ({ id, password, topicPrefix, broker }) => `# Enter this in the Shelly's web page, under Settings > MQTT.
${broker.trust ? `${GET_AUTHORITY}# First upload ${AUTHORITY_FILE} under Settings > TLS Configuration, as the custom CA.\n` : ''}Enable: on
Connection type: ${broker.trust ? 'User TLS' : broker.tls ? 'Default TLS' : 'No TLS'}
MQTT prefix: ${topicPrefix}
RPC over MQTT: on
RPC status notifications over MQTT: on
Generic status update over MQTT: off
Server: ${broker.host}:${broker.port}
Username: ${id}
Password: ${password}
`,
};
