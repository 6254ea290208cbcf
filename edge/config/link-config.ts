import { resolve } from 'node:path';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { messageOf } from '../../src/contract/mistake.ts';
import { nameSchema } from '../../src/contract/names.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import type { Timing } from '../../src/protocols/driver.ts';
import { duration, interval } from '../../src/protocols/options.ts';
import type { AnyDriver } from '../../src/protocols/registry.ts';
import { AttachedDriver } from '../links/attached-driver.ts';
import type { Recorder } from '../links/link-device.ts';
import type { LinkConfig } from '../links/running-link.ts';
import { bridgeTransport } from '../transports/mqtt-bridge.ts';
import { serialTransport } from '../transports/serial.ts';
import { tcpTransport } from '../transports/tcp.ts';
import type { Transport } from '../transports/transport.ts';
import { loadDriver } from './load-driver.ts';
import type { Path, YamlFile } from './yaml-file.ts';

const DEFAULT_TIMING: Timing = { timeout: 1000, retries: 2, gap: 0, frameTimeout: 250 };

export const brokerUrl = z
  .string()
  .refine(
    (url) => /^(mqtts?|wss?):\/\/./.test(url) && URL.canParse(url),
    'must be an address such as mqtt://host:1883',
  );

const commonKeys = {
  driver: z.string(),
  name: nameSchema.optional(),
  serial: z
    .strictObject({
      path: z.string().min(1),
      baudRate: z.int().min(50).max(16_000_000).optional(),
      dataBits: z.literal([5, 6, 7, 8]).optional(),
      parity: z.enum(['none', 'even', 'odd']).optional(),
      stopBits: z.literal([1, 2]).optional(),
    })
    .optional(),
  tcp: z.strictObject({ host: z.string().min(1), port: z.int().min(1).max(65_535) }).optional(),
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
  timeout: interval.optional(),
  retries: z.int().min(0).max(100).optional(),
  gap: duration.optional(),
  frameTimeout: interval.optional(),
  echo: z.boolean().default(false),
  devices: z.array(z.unknown()).min(1).max(1000),
};
type CommonKeys = z.output<z.ZodObject<typeof commonKeys>>;

function asZod(schema: StandardSchemaV1): z.ZodType {
  if (schema instanceof z.ZodType) return schema;
  return z
    .unknown()
    .optional()
    .transform((value, context) => {
      const result = schema['~standard'].validate(value) as StandardSchemaV1.Result<unknown>;
      if (!result.issues) return result.value;
      context.addIssue({ code: 'custom', message: result.issues[0]?.message ?? 'is not valid' });
      return z.NEVER;
    });
}

/** The agent's keys and a driver's in one object, so that a misspelt one is compared with both. */
function withOptions<Shape extends z.ZodRawShape>(
  own: Shape,
  options: unknown,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const entries = Object.entries((options ?? {}) as Record<string, StandardSchemaV1>);
  const shape = { ...Object.fromEntries(entries.map(([key, schema]) => [key, asZod(schema)])), ...own };
  return (options ? z.strictObject(shape) : z.looseObject(shape)) as z.ZodType<z.output<z.ZodObject<Shape>>>;
}

/** What a driver's link options are when edge.yaml gives none. */
export function defaultLinkOptions(driver: AnyDriver): { options: unknown } | undefined {
  const parsed = withOptions({}, driver.linkOptions).safeParse({});
  return parsed.success ? { options: parsed.data } : undefined;
}

const NOWHERE: Recorder = { now: () => 0, append: () => {}, recall: () => undefined, remember: () => {} };

export async function readLink(file: YamlFile, entry: unknown, path: Path, folder: string): Promise<LinkConfig> {
  const named = z.looseObject({ driver: z.string() });
  // Without a driver its keys are unknown, but a misspelt `driver` still deserves its suggestion.
  const hasDriver = entry instanceof Object && 'driver' in entry;
  const { driver: driverName } = file.parse<{ driver: string }>(
    hasDriver ? named : z.strictObject(commonKeys),
    entry,
    path,
  );
  const driver = await loadDriver(driverName, folder).catch((error) => {
    throw file.mistake([...path, 'driver'], messageOf(error));
  });

  const given = entry as Record<string, unknown>;
  const keys = file.parse(
    withOptions(commonKeys, driver.linkOptions),
    given.tcp ? { ...driver.overTcp, ...given } : given,
    path,
  );
  const options = Object.fromEntries(Object.entries(keys).filter(([key]) => !Object.hasOwn(commonKeys, key)));
  const deviceSchema = withOptions({ name: nameSchema }, driver.deviceOptions);
  const devices = keys.devices.map((device, index) => {
    const { name, ...options } = file.parse(deviceSchema, device, [...path, 'devices', index]);
    return { name, options };
  });
  const preset = { ...DEFAULT_TIMING, ...driver.timing };
  const link: LinkConfig = {
    name: keys.name ?? devices[0]?.name ?? '',
    driverName,
    driver,
    options,
    timing: {
      timeout: keys.timeout ?? preset.timeout,
      retries: keys.retries ?? preset.retries,
      gap: keys.gap ?? preset.gap,
      frameTimeout: keys.frameTimeout ?? preset.frameTimeout,
    },
    echo: keys.echo,
    transport: transportOf(keys, driver, options, folder, (key, message) => file.mistake([...path, ...key], message)),
    devices,
  };
  try {
    driver.framing(link.options);
    new AttachedDriver(link, NOWHERE);
  } catch (error) {
    throw file.mistake(path, messageOf(error));
  }
  return link;
}

function transportOf(
  { serial, tcp, mqtt }: CommonKeys,
  driver: AnyDriver,
  options: unknown,
  folder: string,
  mistake: (key: Path, message: string) => Error,
): Transport {
  if ([serial, tcp, mqtt].filter(Boolean).length === 1) {
    if (mqtt) {
      if (!driver.frame) throw mistake(['mqtt'], 'this driver does not work through an MQTT bridge');
      const payloadsOf = (bytes: Uint8Array): Uint8Array[] =>
        new Decoder(driver.framing(options)).push(bytes).flatMap((frame) => (frame.ok ? [frame.payload] : []));
      return bridgeTransport(mqtt, { frame: driver.frame, payloadsOf });
    }
    if (tcp) return tcpTransport(tcp);
    if (serial) {
      const baudRate = serial.baudRate ?? driver.baudRate;
      if (!baudRate) throw mistake(['serial', 'baudRate'], 'is missing, and this driver has no default');
      return serialTransport({ ...serial, path: resolve(folder, serial.path), baudRate });
    }
  }
  throw mistake([], 'needs exactly one of serial, tcp and mqtt');
}
