import { createHash } from 'node:crypto';
import { isSettable, tasmotaCommands } from './control/tasmota.ts';
import {
  type Firmware,
  type FirmwareItem,
  FormatError,
  routine,
  type Sent,
  type Trust,
  type Value,
} from './firmware.ts';
import {
  flatten,
  jsonObject,
  looksLikeJson,
  onOff,
  presenceIn,
  recordIn,
  recordOf,
  tagsText,
  textOf,
  trustedTime,
  without,
  withSwitches,
  withUnits,
} from './payload.ts';

const NOT_MEASURED = ['Time', 'Epoch', 'TempUnit', 'PressureUnit', 'SpeedUnit'];
/** A plug with several channels gives a list for each quantity. */
const ENERGY_UNITS = Object.entries({
  '(?:Total|Today|Yesterday|TodaySum\\w+|TotalTariff|ImportActive|ExportActive|ExportTariff)': 'kWh',
  Period: 'Wh',
  Power: 'W',
  ApparentPower: 'VA',
  ReactivePower: 'var',
  Voltage: 'V',
  Current: 'A',
  Frequency: 'Hz',
}).map(([name, unit]): [RegExp, string] => [new RegExp(`^ENERGY\\.${name}(?:\\.\\d+)?$`), unit]);

/** Tasmota numbers the probes that it finds at each start, so a probe is known by its `Id`. */
function byProbe([metric, value, unit]: Value, body: Record<string, unknown>): Value {
  const [sensor = ''] = metric.split('.', 1);
  const id = textOf(recordOf(body[sensor]).Id);
  if (!id || id.length > 64) return [metric, value, unit];
  const name = sensor.replace(/[-_]\d+$/, '') + metric.slice(sensor.length) + tagsText([['Id', id]]);
  return [name, value, unit, { metric, preferred: true }];
}

function sample({ text, now }: Sent, name: string): FirmwareItem & { type: 'sample' } {
  const body = jsonObject(text, `Tasmota's ${name}`);
  const scale = textOf(body.TempUnit);
  const values = withUnits(withSwitches(flatten(without(body, NOT_MEASURED))), [
    [/\.(?:Temperature\d*|DewPoint|HeatIndex)$/, scale && `°${scale}`],
    [/\.(?:Sea)?Pressure$/, textOf(body.PressureUnit)],
    [/\.Speed(?:\.\w+)?$/, textOf(body.SpeedUnit)],
    [/\.Humidity$|^Wifi\.RSSI$/, '%'],
    [/\.Illuminance$/, 'lx'],
    [/\.(?:CarbonDioxide|eCO2)$/, 'ppm'],
    [/^Wifi\.Signal$/, 'dBm'],
    [/^UptimeSec$/, 's'],
    ...ENERGY_UNITS,
  ]);
  return {
    type: 'sample',
    values: values
      .filter(
        ([metric, value]) =>
          !metric.endsWith('.TotalStartTime') && (typeof value !== 'string' || !metric.endsWith('.Id')),
      )
      .map((value) => byProbe(value, body)),
    time: trustedTime(body.Epoch ?? body.Time, now),
    timing: 'coarse',
  };
}

/** What comes before a command's name. */
const commandTopicBeside = (topic: string): string => topic.replace(/(?<=^|\/)tele(?=\/)/, 'cmnd').replace(/LWT$/, '');

function decodeTelemetry(sent: Sent, name: string): FirmwareItem[] {
  if (name === 'LWT') {
    const presence = presenceIn(name, sent.text);
    if (!presence) throw new FormatError("Tasmota's LWT must be Online or Offline");
    return [presence, { type: 'announcement', address: commandTopicBeside(sent.topic) }];
  }
  if (name === 'SENSOR' || name === 'RESULT' || name === 'MARGINS') return [sample(sent, name)];
  if (name !== 'STATE') return routine("Tasmota's report on its own state");
  const state = sample(sent, name);
  // Its texts are settings, such as the name of the network.
  return [{ ...state, values: state.values.filter(([, value]) => typeof value !== 'string') }];
}

function readAnswer(sent: Sent, name: string): FirmwareItem[] {
  // A relay's change comes twice: in JSON, and as a word.
  if (/^POWER\d*$/.test(name) && !looksLikeJson(sent.text))
    return [{ type: 'sample', values: [[name, onOff(sent.text)]] }];
  const pressed = /^\{"(?:Button|Switch)\d+":\{"Action"/.test(sent.text);
  if (pressed) return [sample(sent, name)];
  const values = flatten(recordIn(sent.text)).filter(
    ([metric, value]) => typeof value === 'number' && isSettable(metric),
  );
  return values.length > 0 ? [{ type: 'sample', values }] : routine("Tasmota's answer to a command");
}

/** Tasmota takes no authority of ours, but the SHA-1 of the server's key, each part behind its length. */
function fingerprintOf({ serverKey: { exponent, modulus } }: Trust): string {
  const hash = createHash('sha1');
  for (const part of [Buffer.from('ssh-rsa'), Buffer.from(exponent, 'base64url'), Buffer.from(modulus, 'base64url')])
    hash.update(part.length.toString(16).padStart(8, '0'), 'hex').update(part);
  return hash
    .digest('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$& ');
}

export const tasmota: Firmware = {
  silenceLimit: 900,
  commands: tasmotaCommands,

  /** Its FullTopic may have more levels before and after %prefix%. */
  read(sent) {
    const levels = sent.topic.split('/');
    const name = levels.pop() ?? '';
    if (levels.includes('tele')) return decodeTelemetry(sent, name);
    if (levels.includes('stat')) return readAnswer(sent, name);
    if (levels.includes('cmnd')) return routine('a command for Tasmota');
    if (sent.topic === '') return [sample(sent, 'SENSOR')];
    throw new FormatError("Tasmota's topics lie under tele/, stat/ or cmnd/");
  },

  settings({ id, password, topicPrefix, broker }) {
    const commands = [
      `MqttHost ${broker.host}`,
      `MqttPort ${broker.port}`,
      `MqttUser ${id}`,
      `MqttPassword ${password}`,
      `FullTopic ${topicPrefix}/%prefix%/`,
      'SetOption52 1',
      ...(broker.tls ? ['SetOption103 1'] : []),
      // A fingerprint that is left unset would be learnt from any server.
      ...(broker.trust
        ? ['SetOption132 1', ...[1, 2].map((n) => `MqttFingerprint${n} ${fingerprintOf(broker.trust as Trust)}`)]
        : []),
    ];
    const needs = broker.tls ? '# TLS needs a tasmota32 build, on an ESP32.\n' : '';
    return `# Enter this in Tasmota's Console. SetOption52 gives its times their offset.\n${needs}Backlog ${commands.join('; ')}\n`;
  },
};
