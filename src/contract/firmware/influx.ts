import { AUTHORITY_FILE, type Firmware, type FirmwareItem, GET_AUTHORITY } from './firmware.ts';
import { linesOf, type Point, parsePoint } from './line-protocol.ts';
import { tagsText } from './payload.ts';

/** Nanoseconds to the tick, by the names of both versions. */
export const PRECISIONS = {
  ns: 1n,
  n: 1n,
  us: 1000n,
  u: 1000n,
  µ: 1000n,
  ms: 1_000_000n,
  s: 1_000_000_000n,
  m: 60_000_000_000n,
  h: 3_600_000_000_000n,
};
/** The first of these that a point has names its device. Telegraf has `device` for a disk, so `host` comes before. */
const DEVICE_TAGS = ['host', 'device', 'device_id', 'deviceId', 'sensor', 'sensor_id', 'node', 'entity_id', 'id'];
/** Seconds, milliseconds and microseconds all come before this when they are taken for nanoseconds. */
const YEAR_1971 = Date.UTC(1971, 0, 1);

function readPoint({ measurement, tags, fields, timestamp }: Point, tick: bigint): FirmwareItem {
  const deviceTag = DEVICE_TAGS.map((name) => tags.find(([key]) => key === name)).find(Boolean);
  const device = deviceTag?.[1] ?? measurement;
  const others = tags.filter((tag) => tag !== deviceTag).sort(([a], [b]) => (a < b ? -1 : 1));
  const series = tagsText(others);
  const values = fields.map(([key, value]): [string, unknown] => [`${measurement}.${key}${series}`, value]);
  if (timestamp === undefined) return { type: 'sample', device, values };
  const nanos = timestamp * tick;
  const time = Number(nanos / PRECISIONS.ms);
  if (time >= YEAR_1971) return { type: 'sample', device, values, time, nanos: Number(nanos % PRECISIONS.ms) };
  const reason = `the timestamp ${timestamp} is before 1971; it counts in nanoseconds, unless the request has a precision`;
  return { type: 'refusal', device, reason };
}

export const influx: Firmware = {
  silenceLimit: 900,

  *read({ text, precision = 'ns' }) {
    for (const line of linesOf(text)) {
      const point = parsePoint(line);
      yield typeof point === 'string'
        ? { type: 'refusal', reason: `not line protocol: ${point}`, part: line }
        : { ...readPoint(point, PRECISIONS[precision as keyof typeof PRECISIONS]), part: line };
    }
  },

  settings({ id, password, httpUrl, httpTrust }) {
    const authority = `  tls_ca = "/etc/telegraf/${AUTHORITY_FILE}"\n`;
    return `# For Telegraf. Other clients take the same; organization, bucket and database may be anything.
${httpTrust ? GET_AUTHORITY : ''}[[outputs.influxdb_v2]]
  urls = ["${httpUrl}"]
  token = "${password}"
  organization = "wireloom"
  bucket = "${id}"
${httpTrust ? authority : ''}
# Or, as InfluxDB 1:
# [[outputs.influxdb]]
#   urls = ["${httpUrl}"]
#   username = "${id}"
#   password = "${password}"
${httpTrust ? `# ${authority}` : ''}`;
  },
};
