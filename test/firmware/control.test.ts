// The messages are model-written after each firmware's source or manual.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { UserError } from '../../src/base/errors.ts';
import { controlsOf, requestFor } from '../../src/contract/firmware/control/requests.ts';
import { FIRMWARE } from '../../src/contract/firmware/registry.ts';
import { holds } from '../support/property.ts';

const TO = { prefix: 'p', address: 'lamp', id: 7 };
const read = (format, topic, body) => [
  ...FIRMWARE[format].read({ topic, text: typeof body === 'string' ? body : JSON.stringify(body), now: Date.now() }),
];
const announced = (...message) => Object.fromEntries(read(...message).flatMap(({ controls = [] }) => controls));
const state = (name) => `wireloom/v1/devices/d/esphome/${name}/state`;

const CONTROLS = {
  esphome: {
    ...announced('esphome', 'select/d/mode/config', { stat_t: state('select/mode'), ops: ['eco', '1'] }),
    ...announced('esphome', 'light/d/light/config', { stat_t: state('light/light'), effect: true, fx_list: ['None'] }),
    ...announced('esphome', 'climate/d/hall/config', {
      ...{ temp_stat_t: state('climate/hall/target_temperature'), min_temp: 10, max_temp: 30, temp_step: 0.5 },
      ...{ mode_state_topic: state('climate/hall/mode'), modes: ['off', 'heat'] },
    }),
  },
  zigbee2mqtt: announced('zigbee2mqtt', 'bridge/devices', [
    {
      friendly_name: 'lamp',
      definition: {
        exposes: [
          {
            type: 'switch',
            features: [{ type: 'binary', property: 'state_l1', access: 7, value_on: 'ON', value_off: 'OFF' }],
          },
          {
            type: 'cover',
            features: [{ type: 'numeric', property: 'position', access: 7, value_min: 0, value_max: 100 }],
          },
          { type: 'binary', property: 'led', access: 3, value_on: false, value_off: true },
          { type: 'binary', property: 'child_lock', access: 3, value_on: 'LOCK', value_off: 'UNLOCK' },
          { type: 'enum', property: 'effect', access: 2, values: ['blink'] },
          { type: 'composite', property: 'color', features: [{ type: 'numeric', property: 'x', access: 7 }] },
        ],
      },
    },
  ]),
};
const request = (format, name, params, to = TO) =>
  requestFor({ format, controls: CONTROLS[format] ?? {} }, name, params, to);
const set = (format, metric, value, to?) => request(format, 'set', { metric, value }, to);
const rpc = (method, params) => JSON.stringify({ id: 7, src: 'p/answer', method, params });

test.each([
  ['tasmota', 'POWER2', 'on', 'cmnd/POWER2', 'ON'],
  ['tasmota', 'CT', 300, 'cmnd/CT', '300'],
  ['tasmota', 'Shutter2.Position', 40, 'cmnd/ShutterPosition2', '40'],
  ['tasmota', 'Thermostat0.TempTargetSet', 21.5, 'cmnd/TempTargetSet1', '21.5'],
  ['shelly', 'switch:1.output', 0, 'rpc', rpc('Switch.Set', { id: 1, on: false })],
  ['shelly', 'rgbw:0.brightness', 5, 'rpc', rpc('RGBW.Set', { id: 0, brightness: 5 })],
  ['shelly', 'cover:0.current_pos', 40, 'rpc', rpc('Cover.GoToPosition', { id: 0, pos: 40 })],
  [
    'shelly',
    'thermostat:0.target_C',
    21,
    'rpc',
    rpc('Thermostat.SetConfig', { id: 0, config: { id: 0, target_C: 21 } }),
  ],
  ['esphome', 'switch.relay', true, 'switch/relay/command', 'ON'],
  ['esphome', 'light.desk.state', 0, 'light/desk/command', '{"state":"OFF"}'],
  ['esphome', 'light.light.effect', 'None', 'light/light/command', '{"effect":"None"}'],
  ['esphome', 'cover.door', 'closed', 'cover/door/command', 'CLOSE'],
  ['esphome', 'cover.door.position', 40, 'cover/door/position/command', '40'],
  ['esphome', 'select.mode', 1, 'select/mode/command', '1'],
  ['esphome', 'climate.hall.target_temperature', 21.5, 'climate/hall/target_temperature/command', '21.5'],
  ['zigbee2mqtt', 'state_l1', 1, 'lamp/set', '{"state_l1":"ON"}'],
  ['zigbee2mqtt', 'led', 1, 'lamp/set', '{"led":true}'],
  ['zigbee2mqtt', 'child_lock', 'LOCK', 'lamp/set', '{"child_lock":"LOCK"}'],
])('%s sets %s to %s', (format, metric, value, topic, text) => {
  expect(set(format, metric, value)).toMatchObject({ topic, text });
});

test.each([
  ['tasmota', 'POWER0', 1, 'cannot be set'],
  ['tasmota', 'POWER', 2, 'must be 1 or 0'],
  ['tasmota', 'Dimmer', 10.5, 'must be a whole number'],
  ['tasmota', 'Dimmer', '+', 'must be a number'],
  ['shelly', 'switch:0.apower', 1, 'cannot be set'],
  ['esphome', 'climate.hall.target_temperature', 21.2, 'in steps of 0.5'],
  ['esphome', 'climate.hall.mode', 'cool', 'one of off, heat'],
  ['zigbee2mqtt', 'position', 101, 'from 0 to 100'],
  ['zigbee2mqtt', 'effect', 'blink', 'the device has announced child_lock, led, position, state_l1'],
  ['zigbee2mqtt', 'constructor', 1, 'cannot be set'],
])('%s does not set %s to %s', (format, metric, value, reason) => {
  expect(() => set(format, metric, value)).toThrow(reason);
});

test('no topic can have a wildcard, whoever has named it', () => {
  expect(() => request('json', 'raw', { topic: 'a/#', payload: 1 })).toThrow(UserError);
  expect(() => set('zigbee2mqtt', 'led', 1, { ...TO, address: 'a+b' })).toThrow(UserError);
});

test("Tasmota's commands go beside its last will", () => {
  const { address } = read('tasmota', 'home/tele/plug/LWT', 'Online')[1];
  expect(set('tasmota', 'POWER', 1, { ...TO, address }).topic).toBe('home/cmnd/plug/POWER');
});

test('only what can be set has a control, and a cover gets time to move', () => {
  expect(controlsOf('shelly', {}, ['cover:0.current_pos', 'cover:0.apower'])).toEqual({
    'cover:0.current_pos': { type: 'number', min: 0, max: 100, step: 1, duration: 120 },
  });
  expect(CONTROLS.zigbee2mqtt.position.duration).toBe(120);
});

const log = (message) => ['bridge/logging', { level: 'error', message: `z2m: ${message}` }];
const failed = (name, why) =>
  log(`Publish 'set' 'state' to '${name}' failed: 'Error: ZCL command 0x01/1 genOnOff.on({}) failed (${why})'`);

test.each([
  ['tasmota', 'POWER1', ['stat/RESULT', { POWER: 'ON' }], 'succeeded'],
  ['tasmota', 'POWER1', ['stat/RESULT', { POWER11: 'ON' }], undefined],
  ['tasmota', 'POWER1', ['stat/RESULT', { POWER1: 'OFF' }], undefined],
  ['tasmota', 'POWER1', ['stat/RESULT', { Command: 'Unknown', Input: 'FOO 1' }], undefined],
  ['tasmota', 'Shutter1.Position', ['stat/RESULT', { ShutterPosition1: 1 }], 'acknowledged'],
  ['tasmota', 'Shutter1.Position', ['stat/RESULT', { ShutterPosition1: 'Locked' }], 'failed'],
  ['shelly', 'switch:0.output', ['answer/rpc', { id: 7, result: { was_on: false } }], 'acknowledged'],
  ['shelly', 'switch:0.output', ['answer/rpc', { id: 6, error: { code: -1 } }], undefined],
  ['zigbee2mqtt', 'state_l1', failed('lamp', "Status 'UNSUP_COMMAND'"), 'failed'],
  ['zigbee2mqtt', 'state_l1', failed('lamp', 'Timeout - 1 - 1 - 6 after 10000ms'), 'unknown'],
  ['zigbee2mqtt', 'state_l1', failed('lamp 2', "Status 'FAILURE'"), undefined],
  ['zigbee2mqtt', 'led', failed('lamp', "Status 'FAILURE'"), undefined],
  ['zigbee2mqtt', 'led', log("Entity 'lamp' is unknown"), 'failed'],
  ['zigbee2mqtt', 'led', log("No converter available for 'get' 'led' ()"), undefined],
])('for %s, after setting %s to 1, %j means %s', (format, metric, [topic, body], status) => {
  expect(set(format, metric, 1).answerIn({ topic, text: JSON.stringify(body) })?.status).toBe(status);
});

test("Zigbee2MQTT's refusal of one key leaves the others unknown", () => {
  const { answerIn } = requestFor(
    { format: 'zigbee2mqtt', controls: {} },
    'raw',
    { payload: { state: 'ON', x: 1 } },
    TO,
  );
  const [topic, body] = failed('lamp', "Status 'FAILURE'");
  expect(answerIn({ topic, text: JSON.stringify(body) })).toMatchObject({
    status: 'unknown',
    error: { name: 'REFUSED' },
  });
});

test('whatever a device answers or announces, nothing throws', () => {
  const keys = fc.constantFrom(
    ...'id error code message level Command Input POWER type property access features values value_on min ops stat_t'.split(
      ' ',
    ),
  );
  const { any } = fc.letrec((tie) => ({
    any: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(7, 'error', 'binary', 'enum', 'numeric', 'number/a/state', null, { toString: 1 }),
      fc.array(tie('any'), { maxLength: 3 }),
      fc.dictionary(keys, tie('any'), { maxKeys: 8 }),
    ),
  }));
  const asked = [
    ['stat/RESULT', set('tasmota', 'POWER', 1)],
    ['answer/rpc', set('shelly', 'switch:0.output', 1)],
    ['bridge/logging', set('zigbee2mqtt', 'led', 1)],
  ];
  return holds(
    fc.property(fc.dictionary(keys, any, { minKeys: 6 }), (body) => {
      for (const [topic, { answerIn }] of asked) answerIn({ topic, text: JSON.stringify(body) });
      for (const type of ['number', 'select', 'climate']) read('esphome', `${type}/d/a/config`, body);
      read('zigbee2mqtt', 'bridge/devices', [
        { friendly_name: 'a', definition: { exposes: [{ ...body, type: 'binary' }] } },
      ]);
    }),
  );
});
