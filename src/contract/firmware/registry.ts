import type { FirmwareFormat } from '../formats.ts';
import { chirpstack } from './chirpstack.ts';
import { esphome } from './esphome.ts';
import type { Firmware } from './firmware.ts';
import { influx } from './influx.ts';
import { plainJson } from './plain-json.ts';
import { rtl433 } from './rtl-433.ts';
import { senml } from './senml.ts';
import { shelly } from './shelly.ts';
import { tasmota } from './tasmota.ts';
import { thingsStack } from './things-stack.ts';
import { zigbee2mqtt } from './zigbee2mqtt.ts';

export const FIRMWARE: Record<FirmwareFormat, Firmware> = {
  json: plainJson,
  tasmota,
  shelly,
  esphome,
  senml,
  zigbee2mqtt,
  rtl_433: rtl433,
  'things-stack': thingsStack,
  chirpstack,
  influx,
};
