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

/** Lines of one kind follow each other. Giving them the very same texts spares joining, checking and hashing those. */
class MetricNames {
  #measurement = '';
  #series = '';
  #keys: string[] = [];
  #metrics: string[] = [];

  /** Puts each field's metric in place of its key. */
  rename({ measurement, fields }: Point, series: string): void {
    if (measurement !== this.#measurement || series !== this.#series) this.#keys = [];
    this.#measurement = measurement;
    this.#series = series;
    for (let place = 0; place < fields.length; place++) {
      const field = fields[place] as Point['fields'][number];
      if (field[0] !== this.#keys[place]) this.#metrics[place] = `${measurement}.${field[0]}${series}`;
      this.#keys[place] = field[0];
      field[0] = this.#metrics[place] as string;
    }
  }
}

function deviceTagOf({ tags }: Point): Point['tags'][number] | undefined {
  for (const name of DEVICE_TAGS) for (const tag of tags) if (tag[0] === name) return tag;
  return undefined;
}

function readPoint(point: Point, part: string, tick: bigint, names: MetricNames): FirmwareItem {
  const { measurement, tags, fields: values, timestamp } = point;
  const deviceTag = deviceTagOf(point);
  const device = deviceTag?.[1] ?? measurement;
  const others = tags.filter((tag) => tag !== deviceTag);
  names.rename(point, others.length > 0 ? tagsText(others.sort(([a], [b]) => (a < b ? -1 : 1))) : '');
  if (timestamp === undefined) return { type: 'sample', device, part, values };
  const nanos = timestamp * tick;
  const time = Number(nanos / PRECISIONS.ms);
  if (time >= YEAR_1971)
    return { type: 'sample', device, part, values, time, nanos: Number(nanos % PRECISIONS.ms), timing: 'unique' };
  const reason = `the timestamp ${timestamp} is before 1971; it counts in nanoseconds, unless the request has a precision`;
  return { type: 'refusal', device, part, reason };
}

export const influx: Firmware = {
  silenceLimit: 900,

  *read({ text, precision = 'ns' }) {
    const [tick, names] = [PRECISIONS[precision as keyof typeof PRECISIONS], new MetricNames()];
    for (const line of linesOf(text)) {
      const point = parsePoint(line);
      yield typeof point === 'string'
        ? { type: 'refusal', reason: `not line protocol: ${point}`, part: line }
        : readPoint(point, line, tick, names);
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
