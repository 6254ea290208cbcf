import fc from 'fast-check';
import { expect, test } from 'vitest';
import { passingRecorder } from '../../edge/links/recorder.ts';
import { ReportFilter, reportSchema } from '../../edge/links/report-filter.ts';
import { addGateway, onTcp, runLink, serve } from '../support/backend.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';

/** The values come a second apart. Gives those sent, each with its second. */
function sift(report, values) {
  const sent = [];
  let heldBack = 0;
  const recorder = passingRecorder(([time, , , value]) => sent.push([time / 1000, value]));
  const filter = new ReportFilter([{ name: 'd', report: reportSchema.parse(report) }], recorder, () => heldBack++);
  for (const [second, value] of values.entries()) filter.append([second * 1000, 'd', 'm', value]);
  filter.release(Number.POSITIVE_INFINITY);
  return { sent, heldBack };
}

test.each([
  [{ deadband: 0.5 }, [20, 20.3, 20.5, 20.6, 20.2, 20], '0:20 3:20.6 5:20'],
  [{ deadband: 0.1 }, [0.3, 0.4, 0.2], '0:0.3'],
  [{ deadband: '10%' }, [-100, -110, -111, 0, 0, 0.001], '0:-100 2:-111 3:0 5:0.001'],
  [{ deadband: 5, heartbeat: '2s' }, [1, 1, 1, 1, 1], '0:1 2:1 4:1'],
  [{ heartbeat: '1h' }, ['on', 'on', 'off', 'off'], '0:on 2:off'],
  [{ minInterval: '3s' }, [1, 2, 3, 4, 5], '0:1 3:4 4:5'],
  [{ deadband: 9, metrics: { m: false } }, [1, 1], '0:1 1:1'],
  [{ deadband: 9, metrics: { m: { deadband: 1 } } }, [1, 2, 3], '0:1 2:3'],
])('%j makes of %j: %s', (report, values, wanted) => {
  expect(
    sift(report, values)
      .sent.map((pair) => pair.join(':'))
      .join(' '),
  ).toBe(wanted);
});

test('each reading is sent or counted, and the last one sent is within the deadband of the last one read', () => {
  const values = fc.array(fc.integer({ min: -20, max: 20 }), { minLength: 1, maxLength: 60 });
  const property = fc.property(values, fc.nat(10), fc.nat(5), (list, deadband, seconds) => {
    const { sent, heldBack } = sift({ deadband, minInterval: `${seconds}s` }, list);
    expect(sent.length + heldBack).toBe(list.length);
    expect(sent.filter(([second, value]) => list[second] !== value)).toEqual([]);
    expect(Math.abs(sent.at(-1)[1] - list.at(-1))).toBeLessThanOrEqual(deadband);
  });
  fc.assert(property, { seed: 20_261_222, numRuns: 300 });
});

test('the API shows what was held back, for a driver that knows nothing of it', async () => {
  const [backend, board] = [await serve(), new RawDevice()];
  const link = countingLink({ tcp: await onTcp(board) });
  link.devices[0].report = { deadband: 2 };
  const { id, gateway } = await runLink(backend, link);
  await backend.api.until(`/gateways/${gateway.id}`, ({ links }) => links[0].state === 'open');
  board.say(valueFrames([10, 11, 12, 13, 13, 5]));
  await backend.api.until(`/devices/${id}/stats`, ({ heldBack }) => heldBack === 3);
  expect(await backend.api.values(id)).toEqual([10, 13, 5]);
});

test("a reading with the device's own time is stored at that time, and once, also across a restart", async () => {
  const [backend, meter] = [await serve(), new RawDevice()];
  const gateway = await addGateway(backend, [
    {
      driver: 'custom',
      tcp: await onTcp(meter),
      framing: { end: '\n' },
      devices: [
        { name: 'm', fields: { hour: { column: 0 } }, metrics: { gas: { column: 1, time: 'hour' }, n: { column: 2 } } },
      ],
    },
  ]);
  const [id, hour] = [`${gateway.id}.m`, Math.floor(Date.now() / 3_600_000) * 3600 - 7200];
  let n = 0;
  for (const lines of [
    [`${hour},1.5`, `${hour},1.5`],
    [`${hour},1.5`, `${hour + 3600},1.5`],
  ]) {
    const agent = await gateway.start();
    await backend.api.until(`/gateways/${gateway.id}`, ({ online, links }) => online && links[0].state === 'open');
    meter.say(lines.map((line) => `${line},${++n}\n`).join(''));
    await backend.api.until(`/devices/${id}`, ({ latest }) => latest.n.value === n);
    await agent.stop();
    await backend.api.until(`/gateways/${gateway.id}`, ({ online }) => !online);
  }
  const stored = await backend.api.all(`/devices/${id}/readings?metric=gas`);
  expect(stored.map(({ time }) => Date.parse(time) / 1000)).toEqual([hour, hour + 3600]);
});

test('a meter keeps its name whatever becomes of the others, also across a restart', async () => {
  const [backend, line] = [await serve(), new RawDevice()];
  const gateway = await addGateway(backend, [{ tcp: await onTcp(line), devices: [{ name: 'm', profile: 'dsmr' }] }]);
  const meter = (n, id, reading) => `0-${n}:24.1.0(003)\r\n0-${n}:96.1.0(${id})\r\n0-${n}:24.2.1${reading}\r\n`;
  const at = (hour, value) => `(260113${hour}0000W)(${value}*m3)`;
  const telegrams = [
    meter(1, '41', at(10, 1)) + meter(2, '42', at(10, 21)),
    meter(1, '41', '(700101010000W)(00000000)') + meter(2, '42', at(11, 22)),
    meter(1, '42', at(12, 23)) + meter(2, '43', at(12, 31)) + meter(3, '44', '(000101010000W)(00000.000*m3)'),
  ];
  for (const [n, telegram] of telegrams.entries()) {
    const agent = await gateway.start();
    await backend.api.until(`/gateways/${gateway.id}`, ({ online, links }) => online && links[0].state === 'open');
    line.say(`/X\r\n\r\n${telegram}0-0:96.14.0(${n})\r\n!\r\n`);
    await backend.api.until(`/devices/${gateway.id}.m`, ({ latest }) => latest.tariff?.value === n);
    await agent.stop();
    await backend.api.until(`/gateways/${gateway.id}`, ({ online }) => !online);
  }
  const stored = await backend.api.all(`/devices/${gateway.id}.m/readings`);
  expect(stored.flatMap(({ metric, value }) => (metric === 'tariff' ? [] : `${metric} ${value}`)).sort()).toEqual([
    'gas 1',
    'gas-2 21',
    'gas-2 22',
    'gas-2 23',
    'gas-3 31',
  ]);
});
