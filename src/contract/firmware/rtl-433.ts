import { AUTHORITY_FILE, type Firmware, FormatError, GET_AUTHORITY, routine } from './firmware.ts';
import { flatten, jsonObject, presenceIn, textOf, trustedTime, without, withUnits } from './payload.ts';

/** In the order of rtl_433's own topics. */
const IDENTITY = ['model', 'subtype', 'channel', 'id'];
const NOT_MEASURED = [...IDENTITY, 'time', 'type', 'mic', 'mod', 'protocol', 'description'];
const SPELT_ALIKE = 'mm|cm|km|in|klx|hPa|kPa|inHg|V|mV|A|W|kW|VA|Wh|kWh|ppm|dB'.split('|');
/** A field's name ends with its unit. The longer endings come first. */
const UNITS = Object.entries({
  _m_s: 'm/s',
  _km_h: 'km/h',
  _mi_h: 'mph',
  _mm_h: 'mm/h',
  _in_h: 'in/h',
  _ug_m3: 'µg/m³',
  _m3: 'm³',
  _C: '°C',
  _F: '°F',
  _deg: '°',
  _lux: 'lx',
  '_(?:PSI|psi)': 'psi',
  '(?:_pct|^humidity(?:_\\d)?|^moisture)': '%',
  '^(?:rssi|snr|noise)': 'dB',
  '^freq[12]?': 'MHz',
  ...Object.fromEntries(SPELT_ALIKE.map((unit) => [`_${unit}`, unit])),
}).map(([ending, unit]): [RegExp, string] => [new RegExp(`${ending}$`), unit]);

export const rtl433: Firmware = {
  silenceLimit: 3600,

  read({ topic, text, now }) {
    const kind = /(?:^|\/)(events|devices|states|availability)(?:\/|$)/.exec(topic)?.[1];
    const presence = kind === 'availability' && presenceIn(topic, text);
    if (presence) return [presence];
    if (kind === 'devices') return routine('one field of an event; only the topic events is stored');
    if (kind === 'states') return routine("rtl_433's report on its own state");
    if (kind !== 'events' && topic !== '') throw new FormatError('rtl_433 publishes what it hears to the topic events');
    const event = jsonObject(text, 'an event of rtl_433');
    if (!textOf(event.model)) throw new FormatError('an event of rtl_433 has a "model"');
    const parts = IDENTITY.map((key) => event[key]).filter((part) => typeof part === 'number' || textOf(part));
    const values = withUnits(flatten(without(event, NOT_MEASURED)), UNITS);
    return [
      {
        type: 'sample',
        device: parts.join('-'),
        // A doorbell's message says nothing but that it was sent.
        values: values.length > 0 ? values : [['event', 1]],
        time: trustedTime(event.time, now),
        timing: 'coarse',
        echo: 'burst',
      },
    ];
  },

  settings({ id, password, topicPrefix, broker }) {
    const output = `${broker.tls ? 'mqtts' : 'mqtt'}://${broker.host}:${broker.port},user=${id},pass=${password},${broker.trust ? `tls_ca_cert=${AUTHORITY_FILE},` : ''}events=${topicPrefix}/events`;
    return `# Start rtl_433 with these options. If "rtl_433 -F help" names availability, add this to the last:
#   ,availability=${topicPrefix}/availability
${broker.tls ? "# TLS needs a build with OpenSSL, which Debian 12's is not.\n" : ''}${broker.trust ? GET_AUTHORITY : ''}rtl_433 -M time:unix:usec -F "${output}"
`;
  },
};
