import { indented } from '../edge-template.ts';
import { controlsIn, esphomeCommands } from './control/esphome.ts';
import { type Access, type Firmware, type FirmwareItem, FormatError, routine } from './firmware.ts';
import { flatten, jsonObject, onOff, presenceIn, textOf, withSwitches } from './payload.ts';

const DECIMAL = /^-?(?:0|[1-9]\d{0,38})(?:\.\d{1,20})?$/;
/** A code rather than a float. */
const ROUNDED = /^\d{16,}$/;
const TEXTS = /^(?:text|select|date|time|datetime)$/;

/** `<type>/<name>/state`, or with a level such as `current_temperature` after the name. Two types may share a name. */
function metricOf(levels: string[]): string {
  return levels.slice(levels[0] === 'sensor' ? 1 : 0, -1).join('.');
}

/** Only the messages for Home Assistant give units and ranges. Their keys are abbreviated by default. */
function readDiscovery(type: string, text: string): FirmwareItem[] {
  const config = jsonObject(text, "ESPHome's discovery message");
  const unit = textOf(config.unit_of_meas ?? config.unit_of_measurement);
  const levels = textOf(config.stat_t ?? config.state_topic)?.split('/');
  const units: [string, string][] = unit && levels ? [[metricOf(levels.slice(-3)), unit]] : [];
  const controls = controlsIn(type, config);
  if (units.length + controls.length === 0) return routine('a discovery message without a unit');
  return [{ type: 'announcement', units, controls }];
}

function authorityOf({ tls, trust }: Access['broker']): string {
  if (trust) return `  certificate_authority: | # ESP32 only\n${indented(trust.authority, 4)}\n`;
  return tls ? '  certificate_authority: !secret wireloom_ca # in PEM; ESP32 only\n' : '';
}

export const esphome: Firmware = {
  silenceLimit: 900,
  // Its prefixes have at most 64 characters.
  longestName: 36,
  commands: esphomeCommands,

  read({ topic, text }) {
    const levels = topic.split('/');
    const [type = '', last] = [levels[0], levels.at(-1)];
    const presence = topic === 'status' && presenceIn(topic, text);
    if (presence) return [presence];
    if (topic === 'debug' || last === 'command') return routine("ESPHome's log, or a command for it");
    if (last === 'config') return readDiscovery(levels.at(-4) ?? type, text);
    if (last !== 'state' || levels.length < 3)
      throw new FormatError('ESPHome publishes to status, and to topics such as sensor/NAME/state');
    const metric = metricOf(levels);
    if (text.startsWith('{"'))
      return [{ type: 'sample', values: withSwitches(flatten(jsonObject(text, 'a state'), metric)) }];
    if (TEXTS.test(type)) return [{ type: 'sample', values: [[metric, text]] }];
    // Text sensors publish under sensor/ too, while a number is always a plain decimal.
    if (/^-?nan$/.test(text)) return routine('nan, which a sensor says while it has no value');
    const value = onOff(DECIMAL.test(text) && !ROUNDED.test(text) ? Number(text) : text);
    return [{ type: 'sample', values: [[metric, value]] }];
  },

  settings: ({ id, password, topicPrefix, broker }) => `# Add this to the node's YAML file.
# Unless Home Assistant connects to the node, delete "api:" there or give that "reboot_timeout: 0s",
# or the node restarts every 15 minutes.
mqtt:
  broker: "${broker.host}"
  port: ${broker.port}
  username: "${id}"
  password: "${password}"
  topic_prefix: ${topicPrefix}
  discovery_prefix: ${topicPrefix} # brings units, ranges and choices
  discover_ip: false
  log_topic: null
${authorityOf(broker)}`,
};
