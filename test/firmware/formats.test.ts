import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { linesOf, parsePoint } from '../../src/contract/firmware/line-protocol.ts';
import { FIRMWARE } from '../../src/contract/firmware/registry.ts';
import { isHubFormat } from '../../src/contract/formats.ts';
import { isMetricName } from '../../src/contract/names.ts';
import { topicPrefix } from '../../src/contract/topics.ts';
import { valueProblem } from '../../src/contract/values.ts';
import { newBatch } from '../../src/ingest/batch.ts';
import { decodeMessage } from '../../src/ingest/decode/decode.ts';
import { Clock } from '../../src/platform/clock.ts';
import { STOCK_MESSAGES } from '../support/firmware.ts';
import { holds } from '../support/property.ts';

const [ARRIVAL, TEN] = [Date.parse('2026-01-13T12:00:00Z'), Date.parse('2026-01-13T10:00:00Z')];

function batchOf(format, topic, body) {
  const [batch, bytes] = [newBatch(), Buffer.from(typeof body === 'string' ? body : JSON.stringify(body))];
  const prefix = topicPrefix(isHubFormat(format) ? 'gateway' : 'device', 'x', format);
  const message = { channel: format, sender: 'x', topic: `${prefix}/${topic}`, receivedAt: ARRIVAL, seq: 0, ord: 0 };
  decodeMessage(batch, { ...message, bytes, length: bytes.length }, new Clock());
  return { ...batch, readings: batch.readings.all() };
}

/** A line for all that a message says: `[device ]metric=value[ unit][ @ms after ten o'clock]`, and so on. */
function said(format, topic, body) {
  const { readings, events } = batchOf(format, topic, body);
  const of = (device = 'x') => (device === 'x' ? '' : `${device.slice(2)} `);
  const unitOf = (device, metric) => events.find((event) => event.units && event.device === device)?.units.get(metric);
  return [
    ...readings.map(({ device, metric, value, time }) =>
      [`${of(device)}${metric}=${JSON.stringify(value)}`, unitOf(device, metric), time !== ARRIVAL && `@${time - TEN}`]
        .filter(Boolean)
        .join(' '),
    ),
    ...events.flatMap(({ type, device, present, reason, units }) => {
      if (type === 'routine') return 'routine';
      if (type === 'set-aside') return `${of(device)}refused: ${reason}`;
      if (present !== undefined) return `${of(device)}${present ? 'online' : 'offline'}`;
      return units && readings.length === 0
        ? [...units].map(([metric, unit]) => `${of(device)}${metric} in ${unit}`)
        : [];
    }),
  ];
}
const refused = (words) => expect.stringMatching(new RegExp(`refused: .*${words}`));
const status = (params) => ({ method: 'NotifyStatus', params });
const lora = (message, more) => ({ end_device_ids: { device_id: 'd' }, uplink_message: message, ...more });
const chirp = (more) => ({ deviceInfo: { deviceName: 'd' }, time: '2026-01-13T10:00:00.5+00:00', ...more });

const EXAMPLES = {
  json: [
    ['a/t', ' 4.50\r\n', ['a.t=4.5']],
    ['code', '007', ['code="007"']],
    ['door', 'True', ['door=1']],
    ['', '"21"', ['value=21']],
    [
      '',
      { t: '-2.50', a: '007', b: '12E4', fw: '1.10', appVersion: '2', n: '1234567890123456' },
      ['t=-2.5', 'a="007"', 'b="12E4"', 'fw="1.10"', 'appVersion="2"', 'n="1234567890123456"'],
    ],
    ['', { ts: Date.now() + 1_800_000, t: 1 }, ['t=1']],
    [
      '',
      [
        { sensor: 'a', value: 1 },
        { sensor: 'b', value: 2 },
      ],
      ['value{sensor=a}=1', 'value{sensor=b}=2'],
    ],
    [
      '',
      [0, 1].map((n) => ({ id: n, ts: TEN + n, type: 'x', t: n })),
      ['id=0 @0', 'type="x" @0', 't=0 @0', 'id=1 @1', 'type="x" @1', 't=1 @1'],
    ],
    ['', { sensor: 512, channel: 6, t: 1 }, ['sensor=512', 'channel=6', 't=1']],
    ['', { probes: [{ addr: '28ff', t: 1 }, { t: 2 }] }, ['probes.t{addr=28ff}=1', 'probes.1.t=2']],
    [
      '',
      {
        v: [
          { type: 't', value: 1 },
          { type: 't', value: 2 },
        ],
      },
      ['v.value{type=t}=1', 'v.1.value{type=t}=2'],
    ],
    [
      '',
      { sensors: ['fridge', 'freezer'].map((id, n) => ({ id, name: 'any', ts: TEN + n, t: n })) },
      [
        'sensors.name{id=fridge}="any" @0',
        'sensors.t{id=fridge}=0 @0',
        'sensors.name{id=freezer}="any" @1',
        'sensors.t{id=freezer}=1 @1',
      ],
    ],
    ['', { readings: [{ channel: 2, ts: TEN, t: 1 }] }, ['t{channel=2}=1 @0']],
    ['', ['a', 'b'].map((room, n) => ({ room, ts: TEN + n, t: n })), ['t{room=a}=0 @0', 't{room=b}=1 @1']],
    ['', { log: [{ id: 1002, t: 3 }] }, ['log.0.id=1002', 'log.0.t=3']],
    ['', { history: [{ date: '2026-01-13T10:00:00Z', t: 2 }] }, ['t=2 @0']],
    [
      '',
      { measurementId: 2, HUMID: '55.2', f: '21.299999237060547' },
      ['measurementId=2', 'HUMID=55.2', 'f=21.299999237060547'],
    ],
    ['', { plan: [{ time: 30, t: 1 }] }, ['plan.0.time=30', 'plan.0.t=1']],
    [
      '',
      { t: 1, log: [{ ts: TEN, t: 2 }], out: [{ ts: TEN, t: 3 }], rh: [{ ts: TEN, value: 4 }] },
      ['t=1', 't=2 @0', 'out.t=3 @0', 'rh.value=4 @0'],
    ],
    ['', { t: 1, history: [{ timestamp: 5, t: 2 }] }, ['t=1', refused('history.0: .*before the year 2000')]],
    ['t', 'nan', [refused('t: nan is not a finite')]],
    ['n', '12345678901234567891', [refused('would be rounded')]],
    ['room', { a: { b: [1, 2] }, c: null, id: 'x' }, ['room.a.b.0=1', 'room.a.b.1=2', 'room.id="x"']],
    ['v1/devices/me/telemetry', [0, 1].map((n) => ({ ts: TEN + n, values: { t: n } })), ['t=0 @0', 't=1 @1']],
    ['telemetry', { Time: '2026-01-13T11:00:00+01:00', t: 1 }, ['t=1 @0']],
    ['telemetry', { time: '2026-01-13 11:00:00', t: 1 }, ['t=1']],
    ['telemetry', { ts: 5000, t: 1 }, ['ts=5000', 't=1']],
    [
      'telemetry',
      [
        { time: '2026-01-13 11:00:00', t: 1 },
        { ts: TEN, t: 2 },
      ],
      ['t=2 @0', refused('has no offset')],
    ],
    ['telemetry', '{"t": 1', [refused('not JSON')]],
    ['telemetry', {}, [refused('no value')]],
    ['telemetry', `${'['.repeat(5000)}${']'.repeat(5000)}`, [refused('nested')]],
    ['telemetry', `[${'0,'.repeat(100_000)}0]`, [refused('more than 100000 values')]],
    ['t'.repeat(1024), '1', [refused('topic is longer')]],
    ['t', '', ['routine']],
    ['node/LWT', 'Offline', ['offline']],
    ['online', '1', ['online']],
    ['status', { online: false }, ['offline']],
    ['status', '1', ['status=1']],
    ['state', { grid: 'offline' }, ['state.grid="offline"']],
    ['grid', 'offline', ['grid="offline"']],
    ['ev/connected', 'false', ['ev.connected=0']],
    ['charger/state', 'disconnected', ['charger.state="disconnected"']],
    ['telemetry', { timestamp: 1e9, t: 1 }, ['timestamp=1000000000', 't=1']],
    ['telemetry', { timestamp: TEN / 1000, t: 1 }, ['t=1 @0']],
    ['telemetry', [{ time: '2026-01-13 11:00:00', t: 1 }], [refused('has no offset')]],
    ['telemetry', 'temp=21.5&hum=40', [refused('no JSON')]],
  ],
  tasmota: [
    [
      'tele/shed/SENSOR',
      { Time: '2026-01-13T11:00:00+01:00', DS18B20: { Id: '0316', Temperature: 40.1 }, Switch1: 'ON', TempUnit: 'F' },
      ['DS18B20.Temperature{Id=0316}=40.1 °F @0', 'Switch1=1 @0'],
    ],
    [
      'shed/tele/SENSOR',
      { Time: '2026-01-13T11:00:00', Epoch: TEN / 1000, ENERGY: { TotalStartTime: '2020', Total: 1.5, Power: [3, 4] } },
      ['ENERGY.Total=1.5 kWh @0', 'ENERGY.Power.0=3 W @0', 'ENERGY.Power.1=4 W @0'],
    ],
    ['tele/SENSOR', { Time: '1970-01-01T00:00:14+00:00', A: { b: 1 } }, ['A.b=1']],
    ['tele/SENSOR', { AM2301: { Temperature: null } }, [refused('no value')]],
    [
      'tele/STATE',
      { Uptime: '0T00:01', POWER: 'OFF', Wifi: { SSId: 'home', Signal: -60 } },
      ['POWER=0', 'Wifi.Signal=-60 dBm'],
    ],
    ['stat/POWER2', 'ON', ['POWER2=1']],
    ['stat/RESULT', { POWER2: 'ON' }, ['routine']],
    ['stat/RESULT', { Button1: { Action: 'SINGLE' } }, ['Button1.Action="SINGLE"']],
    ['tele/INFO1', { Info1: {} }, ['routine']],
    ['cmnd/POWER', '', ['routine']],
    ['events/rpc', {}, [refused('tele/')]],
  ],
  shelly: [
    [
      'events/rpc',
      status({ ts: TEN / 1000, 'switch:0': { id: 0, aenergy: { total: 7.5, by_minute: [1, 2, 3], minute_ts: 1 } } }),
      ['switch:0.aenergy.total=7.5 Wh @0'],
    ],
    [
      'events/rpc',
      status({ ts: 1.6, 'temperature:0': { tC: 4.5 }, wifi: { ssid: 'home', rssi: -60 }, sys: { uptime: 1 } }),
      ['temperature:0.tC=4.5 °C', 'wifi.rssi=-60 dBm'],
    ],
    ['events/rpc', status({ ts: 1.6, mqtt: { connected: true } }), ['routine']],
    [
      'events/rpc',
      { method: 'NotifyEvent', params: { events: [{ component: 'input:0', event: 'single_push', ts: TEN / 1000 }] } },
      ['input:0.event="single_push" @0'],
    ],
    ['status/em:0', { id: 0, a_act_power: 5, total_current: 1 }, ['em:0.a_act_power=5 W', 'em:0.total_current=1 A']],
    ['status/voltmeter:100', { voltage: 2, xvoltage: 40 }, ['voltmeter:100.voltage=2 V', 'voltmeter:100.xvoltage=40']],
    ['status/input:2', { freq: 2, xfreq: 40 }, ['input:2.freq=2 Hz', 'input:2.xfreq=40']],
    ['relay/0/power', '5', [refused('generation 1')]],
  ],
  esphome: [
    ['binary_sensor/door/state', 'ON', ['binary_sensor.door=1']],
    ['sensor/version/state', '2025.6.1', ['version="2025.6.1"']],
    ['sensor/t/state', 'None', ['t="None"']],
    ['sensor/t/state', 'true', ['t="true"']],
    ['sensor/t/state', '-0.50', ['t=-0.5']],
    ['sensor/t/state', 'nan', ['routine']],
    ['sensor/node/t/config', { unit_of_meas: '°C', stat_t: 'a/b/sensor/t/state' }, ['t in °C']],
    ['select/speed/state', '2', ['select.speed="2"']],
    ['climate/hall/current_temperature/state', '20.5', ['climate.hall.current_temperature=20.5']],
    ['light/lamp/state', { state: 'ON', color: { r: 5 } }, ['light.lamp.state=1', 'light.lamp.color.r=5']],
    ['discovery/sensor/node/t/config', { unit_of_meas: '°C', stat_t: 'a/b/sensor/t/state' }, ['t in °C']],
    ['debug', '[D][sensor]: 4.5', ['routine']],
    ['tele/SENSOR', {}, [refused('sensor/NAME/state')]],
  ],
  senml: [
    [
      '',
      [
        { bn: 'a:', bt: TEN / 1000, bu: 'A', bv: 10, n: 'i', v: 1.5 },
        { n: 'u', u: 'V', t: -0.5, v: 2 },
        { bn: 'b:', n: 's', vs: 'x' },
      ],
      ['a:i=11.5 A @0', 'a:u=12 V @-500', 'b:s="x" @0'],
    ],
    [
      '',
      [
        { n: 't', t: -7200, v: 1 },
        { n: 't', v: 2 },
      ],
      ['t=1 @0', 't=2'],
    ],
    [
      '',
      [
        { bn: 'd', bu: '%RH', v: 20 },
        { u: 'lon', v: 24.3 },
      ],
      ['d.%RH=20 %RH', 'd.lon=24.3 lon'],
    ],
    [
      '',
      [
        { bn: 'd:', bs: 100, bv: 5 },
        { n: 'p', u: 'W', s: 1 },
      ],
      ['d:p.sum=101'],
    ],
    ['', [{ n: 'a' }, { n: 'b', vb: false }], ['b=0', refused('a: it has no value')]],
    ['', [{ n: 'a', v: 1, t: 4e9 }], [refused('in the future')]],
    ['', [{ n: 'a', v: 1, scale_: 2 }], [refused('must be understood')]],
    ['', [{ bver: 11, n: 'a', v: 1 }], [refused('version 11')]],
    ['', [{ bt: 'now', n: 'a', v: 1 }], [refused('"bt" must be a number')]],
  ],
  zigbee2mqtt: [
    [
      'plug',
      {
        state: 'ON',
        action: '',
        color: { x: 0.5 },
        voltage: null,
        update: { state: 'idle' },
        last_seen: '2026-01-13T10:00:00Z',
      },
      ['plug state=1 @0', 'plug color.x=0.5 @0'],
    ],
    ['plug/availability', 'online', ['plug online']],
    ['bridge/state', 'offline', ['offline']],
    [
      'bridge/devices',
      [
        { friendly_name: 'Coordinator', definition: null },
        {
          friendly_name: 'valve',
          definition: {
            exposes: [
              { features: [{ property: 'setpoint', unit: '°C' }] },
              { property: 'a', features: [{ property: 'b', unit: 's' }] },
            ],
          },
        },
      ],
      ['valve setpoint in °C', 'valve a.b in s'],
    ],
    ...['plug/set', 'plug/set/state', 'a/b/get', 'plug/action', 'bridge/info'].map((topic) => [
      topic,
      'x',
      ['routine'],
    ]),
    ['plug/power', '5', [refused('output: json')]],
  ],
  rtl_433: [
    [
      'events',
      { time: `${TEN / 1000}.250000`, model: 'M', id: 'a1', mic: 'CRC', wind_avg_km_h: 3, rain_in: 1 },
      ['M-a1 wind_avg_km_h=3 km/h @250', 'M-a1 rain_in=1 in @250'],
    ],
    ['pi/events', { time: '2026-01-13T11:00:00+0100', model: 'Bell', channel: 0, id: 5 }, ['Bell-0-5 event=1 @0']],
    ['events', { time: '@0.25s', model: 'M', humidity: 5 }, ['M humidity=5 %']],
    ['devices/M/1/humidity', '5', ['routine']],
    ['events', { temperature: 1 }, [refused('"model"')]],
  ],
  'things-stack': [
    [
      '',
      lora({ decoded_payload: { a: { b: 1 } } }, { received_at: '2026-01-13T10:00:00.123456789Z' }),
      ['d a.b=1 @123'],
    ],
    ['', lora({ frm_payload: 'AQ==' }), [refused('payload formatter')]],
    ['', lora({}), ['routine']],
    ['', lora(undefined, { join_accept: {} }), ['routine']],
  ],
  chirpstack: [
    ['event/up', chirp({ object: { t: 1 } }), ['d t=1 @500']],
    [
      'status',
      chirp({ margin: 7, batteryLevel: 80 }),
      ['d status.margin=7 dB @500', 'd status.batteryLevel=80 % @500'],
    ],
    ['status', chirp({ externalPowerSource: true }), ['d status.margin=0 dB @500']],
    ['log', chirp({ code: 'UPLINK_CODEC', description: 'oops' }), [refused('codec failed: oops')]],
    ['up', chirp({ object: { t: 1 }, rxInfo: [{ nsTime: '2026-01-13T11:00:00Z' }] }), ['d t=1 @3600000']],
    ['txack', chirp({}), ['routine']],
  ],
  influx: [
    ['', 'disk,path=/,host=a,device=sda used=1i', ['a disk.used{device=sda,path=/}=1']],
    ['', '# comment\r\n\r\n  m,sensor=s  a=T,b="x\ny",c=-.5e1  \r\n', ['s m.a=1', 's m.b="x\\ny"', 's m.c=-5']],
    ['', 'm s="open\nm s="shut"', ['m m.s="shut"', refused('not closed')]],
    ['', 'm big=18446744073709551615u,ok=1', ['m m.big="18446744073709551615"', 'm m.ok=1']],
    ['', `m v=1 ${TEN}`, [refused('precision')]],
    ...['m', 'm,t v=1', 'm,t= v=1', ',t=a v=1', 'm v=yes', 'm v=1,', 'm v=1 1.5', 'm v="a"b', '{"v": 1}'].map(
      (line) => ['', line, [refused('not line protocol')]],
    ),
  ],
};

describe.each(Object.keys(FIRMWARE))('%s', (format) => {
  test.each(EXAMPLES[format])('example %#', (topic, body, expected) => {
    expect(said(format, topic, body)).toEqual(expected);
  });

  test('whatever stands in the place of a part, the message is read or refused by name', () => {
    const stock = STOCK_MESSAGES.filter((message) => message.format === format);
    const seeds = [...EXAMPLES[format], ...stock.map(({ topic = '', payload }) => [topic, payload])]
      .map(([topic, body]) => [topic, typeof body === 'string' ? body : JSON.stringify(body)])
      .filter(([, text]) => text.length < 2000);
    const part = fc.oneof(
      fc.json({ maxDepth: 2 }),
      fc.constantFrom('nan', '1e999', '"\\u0000"', '"\\ud800"', '{"toString":1}'),
    );
    const tokens = /"(?:[^"\\]|\\.)*"|[\w.+-]+|\{[^{}]*\}|\[[^[\]]*\]/g;
    return holds(
      fc.property(fc.constantFrom(...seeds), fc.nat(), part, ([topic, text], place, other) => {
        let [n, count] = [0, text.match(tokens)?.length];
        const changed = text.replace(tokens, (token) => (n++ === place % count ? other : token));
        const { readings, events } = batchOf(format, topic, changed);
        expect(readings.length + events.length).toBeGreaterThan(0);
        expect(events.filter(({ reason }) => reason?.startsWith('it cannot be read'))).toEqual([]);
        for (const { device, metric, value, time } of readings)
          expect([
            /^x(\.[\w-]{1,64})?$/.test(device),
            isMetricName(metric),
            valueProblem(value),
            Number.isInteger(time),
          ]).toEqual([true, true, undefined, true]);
      }),
      600,
    );
  });
});

test('points that are written with their escapes are read as they were', () => {
  const unit = fc.constantFrom(...'ab é,="\'\t');
  const name = fc.string({ unit }).map((text) => `n${text}`);
  const value = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0),
    fc.boolean(),
    fc.string({ unit: fc.constantFrom(...'a ,="\\\n#') }),
  );
  const point = fc.record({
    measurement: name,
    tags: fc.array(fc.tuple(name, name), { maxLength: 3 }),
    fields: fc.array(fc.tuple(name, value), { minLength: 1, maxLength: 3 }),
    timestamp: fc.bigInt(0n, 2n ** 62n),
  });
  const escaped = (text) => text.replace(/[ ,=]/g, '\\$&');
  const written = (field) => (typeof field === 'string' ? `"${field.replace(/["\\]/g, '\\$&')}"` : field);
  const lineOf = ({ measurement, tags, fields, timestamp }) =>
    `${[escaped(measurement), ...tags.map((tag) => tag.map(escaped).join('='))].join()} ${fields.map(([key, field]) => `${escaped(key)}=${written(field)}`).join()} ${timestamp}`;
  return holds(
    fc.property(fc.array(point), (points) => {
      expect([...linesOf(points.map(lineOf).join('\n'))].map(parsePoint)).toEqual(points);
    }),
  );
});
