import { parseJson } from '../json.ts';
import { controlsIn, zigbee2mqttCommands } from './control/zigbee2mqtt.ts';
import { AUTHORITY_FILE, type Firmware, type FirmwareItem, FormatError, GET_AUTHORITY, routine } from './firmware.ts';
import {
  flatten,
  joined,
  jsonObject,
  listOf,
  presenceIn,
  recordIn,
  recordOf,
  textOf,
  trustedTime,
  without,
  withSwitches,
} from './payload.ts';

const AVAILABILITY = '/availability';
const NOT_MEASURED = ['last_seen', 'elapsed', 'device', 'update', 'update_available'];

/** A light or a thermostat lists its features, which lie at the top of its state; those of a composite lie within it. */
function unitsOf(exposes: unknown, path = '', depth = 0): [string, string][] {
  if (depth > 4) return [];
  return listOf(exposes).flatMap((expose) => {
    const { property, unit, features } = recordOf(expose);
    const metric = joined(path, textOf(property) ?? '');
    return textOf(unit) ? [[metric, unit as string]] : unitsOf(features, metric, depth + 1);
  });
}

function readDeviceList(text: string): FirmwareItem[] {
  const items = listOf(parseJson(text)).flatMap((entry): FirmwareItem[] => {
    const { friendly_name: name, definition, disabled } = recordOf(entry);
    const { exposes } = recordOf(definition);
    const [device, units, controls] = [textOf(name), unitsOf(exposes), controlsIn(exposes)];
    if (!device || disabled || units.length + controls.length === 0) return [];
    return [{ type: 'announcement', device, units, controls }];
  });
  return items.length > 0 ? items : routine('a list of devices without units');
}

/** A device's own options overrule those for all. It is not sent again for a device that joins. */
function readInfo(text: string): FirmwareItem[] {
  const { devices, device_options: shared } = recordOf(recordIn(text).config);
  if (!devices) return routine("Zigbee2MQTT's report on its own state");
  const items = listOf(Object.values(recordOf(devices))).flatMap((own): FirmwareItem[] => {
    const { friendly_name: name, disabled, optimistic } = { ...recordOf(shared), ...recordOf(own) };
    const device = textOf(name);
    return device && !disabled ? [{ type: 'announcement', device, optimistic: optimistic !== false }] : [];
  });
  return [{ type: 'announcement', optimistic: recordOf(shared).optimistic !== false }, ...items];
}

export const zigbee2mqtt: Firmware = {
  // As long as Zigbee2MQTT itself waits for a device with a battery.
  silenceLimit: 25 * 3600,
  commands: zigbee2mqttCommands,

  read({ topic, text, now }) {
    if (topic === 'bridge/devices') return readDeviceList(text);
    if (topic === 'bridge/info') return readInfo(text);
    const presence = (topic === 'bridge/state' || topic.endsWith(AVAILABILITY)) && presenceIn(topic, text);
    if (presence)
      return [topic === 'bridge/state' ? presence : { ...presence, device: topic.slice(0, -AVAILABILITY.length) }];
    if (topic.startsWith('bridge/')) return routine("Zigbee2MQTT's report on its own state");
    if (/\/[gs]et(?:\/|$)/.test(topic)) return routine('a request to Zigbee2MQTT');
    if (topic.endsWith('/action') && !text.startsWith('{'))
      return routine("an action, which the device's state has too");
    if (topic === '') throw new FormatError("Zigbee2MQTT publishes a device's state under the device's name");
    const state = jsonObject(text, 'with "output: json" in Zigbee2MQTT\'s settings, a device\'s state');
    // An action is cleared with an empty text.
    const values = withSwitches(flatten(without(state, NOT_MEASURED))).filter(([, value]) => value !== '');
    // Its own timers end a motion, and leave last_seen as it was.
    return [{ type: 'sample', device: topic, values, time: trustedTime(state.last_seen, now), timing: 'lagging' }];
  },

  settings: ({ id, password, topicPrefix, broker }) => `# Put this in Zigbee2MQTT's configuration.yaml.
${broker.trust ? GET_AUTHORITY : ''}mqtt:
  server: "${broker.url}"
  user: "${id}"
  password: "${password}"
  base_topic: ${topicPrefix}
  version: 4
${broker.trust ? `  ca: data/${AUTHORITY_FILE} # put it beside configuration.yaml\n` : ''}advanced:
  last_seen: epoch # so that the states which it repeats at each start are stored once
availability:
  enabled: true
device_options:
  optimistic: false # so that a state is the device's word, and not the command's echo
`,
};
