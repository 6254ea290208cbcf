import { isAbsolute, resolve } from 'node:path';
import { z } from 'zod';
import { Decoder } from '../../src/protocols/decoder.ts';
import { duration, type OptionsOf } from '../../src/protocols/options.ts';
import type { AnyDriver } from '../../src/protocols/registry.ts';
import { slcan } from '../../src/protocols/slcan/driver.ts';
import { type SocketcanOptions, socketcan } from '../../src/protocols/socketcan/driver.ts';
import { canUtilsTransport } from '../transports/can-utils.ts';
import { bridgeTransport } from '../transports/mqtt-bridge.ts';
import { serialTransport } from '../transports/serial.ts';
import { tcpTransport } from '../transports/tcp.ts';
import { CAN_GATHER_MS, type Transport } from '../transports/transport.ts';
import type { ErrorAt } from './yaml-file.ts';

export const brokerUrl = z
  .string()
  .refine(
    (url) => /^(mqtts?|wss?):\/\/./.test(url) && URL.canParse(url),
    'must be an address such as mqtt://host:1883',
  );

const NO_PORTS = /^\/(bin|boot|etc|lib|proc|sbin|sys|usr|dev\/(fd|std(in|out|err)|null|zero|mem|watchdog))(\/|$)/;
const settle = duration.optional();

/** The keys of a link that say how it is reached. */
export const transportKeys = {
  serial: z
    .strictObject({
      path: z.string().min(1),
      baudRate: z.int().min(50).max(16_000_000).optional(),
      dataBits: z.literal([5, 6, 7, 8]).optional(),
      parity: z.enum(['none', 'even', 'odd']).optional(),
      stopBits: z.literal([1, 2]).optional(),
      settle,
    })
    .optional(),
  tcp: z.strictObject({ host: z.string().min(1), port: z.int().min(1).max(65_535), settle }).optional(),
  mqtt: z
    .strictObject({
      url: brokerUrl,
      username: z.string().optional(),
      password: z.string().optional(),
      readTopic: z.string().min(1).default('Humid'),
      writeTopic: z
        .string()
        .regex(/^[^#+]+$/, 'must be a topic without wildcards')
        .default('SensorSetup'),
    })
    .optional(),
};

/** Only the gateway knows what a path leads to, but the backend can tell this much. */
function remotePath(given: string, errorAt: ErrorAt): string {
  if (!isAbsolute(given) || given.length > 512 || /\p{Cc}/u.test(given))
    throw errorAt(['serial', 'path'], 'must be a whole path, such as /dev/ttyUSB0');
  const path = resolve(given);
  if (NO_PORTS.test(path)) throw errorAt(['serial', 'path'], `${path} is not a serial device`);
  return path;
}

/** What stands in for the place of a link that is only checked, or only hears a capture. */
export function standInPlace({
  driver,
  serial,
  canBitrate = 500_000,
}: Record<string, unknown>): Record<string, unknown> {
  if (driver === 'socketcan') return { interface: 'can0' };
  return {
    serial: { baudRate: 9600, ...Object(serial), path: '/dev/ttyS0' },
    ...(driver === 'slcan' && { canBitrate }),
  };
}

export function transportOf(
  { serial, tcp, mqtt }: Partial<OptionsOf<typeof transportKeys>>,
  driver: AnyDriver,
  options: unknown,
  folder: string | undefined,
  errorAt: ErrorAt,
): Transport {
  const ways = [serial, tcp, mqtt].filter(Boolean).length;
  if (driver === (socketcan as unknown)) {
    if (ways > 0) throw errorAt([], 'reaches its bus by "interface" alone; for an adapter on serial or tcp, use slcan');
    return canUtilsTransport((options as SocketcanOptions).interface);
  }
  if (ways === 1) {
    if (mqtt) {
      if (!driver.frame) throw errorAt(['mqtt'], 'this driver does not work through an MQTT bridge');
      const payloadsOf = (bytes: Uint8Array): Uint8Array[] =>
        new Decoder(driver.framing(options)).push(bytes).flatMap((frame) => (frame.ok ? [frame.payload] : []));
      return bridgeTransport(mqtt, { frame: driver.frame, payloadsOf });
    }
    if (tcp) return tcpTransport(tcp, driver.stateless);
    if (serial) {
      const baudRate = serial.baudRate ?? driver.baudRate;
      if (!baudRate) throw errorAt(['serial', 'baudRate'], 'is missing, and this driver has no default');
      const path = folder === undefined ? remotePath(serial.path, errorAt) : resolve(folder, serial.path);
      const gather = driver === (slcan as unknown) ? CAN_GATHER_MS : undefined;
      return serialTransport({ ...serial, path, baudRate, gather }, folder === undefined);
    }
  }
  throw errorAt([], 'needs exactly one of serial, tcp and mqtt');
}
