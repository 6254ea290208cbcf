import { type Finding, type Firmware, Misfit, routine } from './firmware.ts';
import { bareValue, flatten, jsonObject, onOff, presenceIn, textOf, withSwitches } from './payload.ts';

const TEXTS = /^(?:text|select|date|time|datetime)$/;

/** `<type>/<name>/state`, or with a level such as `current_temperature` after the name. Two types may share a name. */
function metricOf(levels: string[]): string {
  return levels.slice(levels[0] === 'sensor' ? 1 : 0, -1).join('.');
}

/** Only the messages for Home Assistant give units. Their keys are abbreviated by default. */
function readDiscovery(text: string): Finding[] {
  const config = jsonObject(text, "ESPHome's discovery message");
  const unit = textOf(config.unit_of_meas ?? config.unit_of_measurement);
  const levels = textOf(config.stat_t ?? config.state_topic)?.split('/');
  if (!unit || !levels) return routine('a discovery message without a unit');
  return [{ type: 'units', units: [[metricOf(levels.slice(-3)), unit]] }];
}

export const esphome: Firmware = {
  silenceLimit: 900,

  read({ topic, text }) {
    const levels = topic.split('/');
    const [type = '', last] = [levels[0], levels.at(-1)];
    const presence = topic === 'status' && presenceIn(topic, text);
    if (presence) return [presence];
    if (topic === 'debug' || last === 'command') return routine("ESPHome's log, or a command for it");
    if (last === 'config') return readDiscovery(text);
    if (last !== 'state' || levels.length < 3)
      throw new Misfit('ESPHome publishes to status, and to topics such as sensor/NAME/state');
    const metric = metricOf(levels);
    if (text.startsWith('{"'))
      return [{ type: 'sample', values: withSwitches(flatten(jsonObject(text, 'a state'), metric)) }];
    // A sensor that has failed says nan, or None.
    const value = TEXTS.test(type) ? text : onOff(bareValue(type === 'sensor' && text === 'None' ? 'nan' : text));
    return [{ type: 'sample', values: [[metric, value]] }];
  },

  settings: ({ id, password, topicPrefix, broker }) => `# Add this to the node's YAML file.
mqtt:
  broker: "${broker.host}"
  port: ${broker.port}
  username: "${id}"
  password: "${password}"
  topic_prefix: ${topicPrefix}
  discovery_prefix: ${topicPrefix}/discovery # brings the units
  log_topic: null
${broker.tls ? '  certificate_authority: !secret wireloom_ca # in PEM; ESP32 only\n' : ''}`,
};
