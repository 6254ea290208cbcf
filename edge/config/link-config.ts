import { setImmediate as letLinksRun } from 'node:timers/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { messageOf } from '../../src/base/errors.ts';
import { nameSchema } from '../../src/contract/names.ts';
import type { Timing } from '../../src/protocols/driver.ts';
import { duration, interval } from '../../src/protocols/options.ts';
import type { AnyDriver } from '../../src/protocols/registry.ts';
import type { LinkDescription } from '../links/attached-driver.ts';
import { reportSchema } from '../links/report-filter.ts';
import type { LinkConfig } from '../links/running-link.ts';
import type { DbcFile } from './dbc-files.ts';
import { fingerprintOf } from './fingerprint.ts';
import { isModule, loadDriver } from './load-driver.ts';
import type { Origin } from './origin.ts';
import { transportKeys, transportOf } from './transport-config.ts';
import { tryOut } from './try-out.ts';
import { withDbcs } from './with-dbcs.ts';
import { type ErrorAt, validate } from './yaml-file.ts';

const DEFAULT_TIMING: Timing = { timeout: 1000, retries: 2, gap: 0, frameTimeout: 250 };

export const commonKeys = {
  driver: z.string(),
  name: nameSchema.optional(),
  ...transportKeys,
  timeout: interval.optional(),
  retries: z.int().min(0).max(100).optional(),
  gap: duration.optional(),
  frameTimeout: interval.optional(),
  echo: z.boolean().default(false),
  devices: z.array(z.unknown()).min(1).max(1000),
};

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

/** What a driver's link options are when edge.yaml gives no more than these. */
export function defaultLinkOptions(driver: AnyDriver, given: object = {}): { options: unknown } | undefined {
  const parsed = withOptions({}, driver.linkOptions).safeParse(given);
  return parsed.success ? { options: parsed.data } : undefined;
}

/** A module may have a key `report` of its own. */
function ownsReport(driver: AnyDriver, driverName: string, device: unknown): boolean {
  if (!isModule(driverName)) return false;
  if (driver.deviceOptions) return 'report' in driver.deviceOptions;
  const { report } = (device ?? {}) as { report?: unknown };
  return !Object.keys(report ?? {}).some(
    (key) =>
      ['deadband', 'heartbeat', 'minInterval'].includes(key) ||
      (key === 'metrics' && reportSchema.safeParse(report).success),
  );
}

function deviceOf(
  entry: unknown,
  driver: AnyDriver,
  driverName: string,
  errorAt: ErrorAt,
): LinkDescription['devices'][number] {
  const named = { name: nameSchema };
  if (ownsReport(driver, driverName, entry)) {
    const { name, ...options } = validate(withOptions(named, driver.deviceOptions), entry, errorAt);
    return { name, options };
  }
  const keys = { ...named, report: reportSchema.optional() };
  const { name, report, ...options } = validate(withOptions(keys, driver.deviceOptions), entry, errorAt);
  return { name, options, report };
}

/**
 * Checks a link's entry in which profiles are filled in, and makes the link. It pauses between devices: a link that
 * ends its frames by silence takes two for one if it is kept waiting.
 */
export async function buildLink(entry: unknown, origin: Origin): Promise<LinkConfig> {
  const { folder, errorAt } = origin;
  const named = z.looseObject({ driver: z.string() });
  // Without a driver its keys are unknown, but a misspelt `driver` still deserves its suggestion.
  const hasDriver = entry instanceof Object && 'driver' in entry;
  const withoutDriver = z.strictObject({
    ...commonKeys,
    driver: z.string('is missing; give the link a driver, or its device a profile'),
  });
  const { driver: driverName } = validate<{ driver: string }>(hasDriver ? named : withoutDriver, entry, errorAt);
  const driver = await loadDriver(driverName, folder).catch((error) => {
    throw errorAt(['driver'], messageOf(error));
  });

  const written = entry as Record<string, unknown>;
  const withFiles = (use: (file: DbcFile) => unknown): Record<string, unknown> =>
    isModule(driverName) ? written : withDbcs(written, driver, origin, use);
  const fingerprint = await fingerprintOf(
    withFiles(({ digest }) => digest),
    folder,
  );
  const unchanged = origin.running?.find((link) => link.fingerprint === fingerprint && link.driver === driver);
  if (unchanged) return unchanged;
  const given = withFiles((file) => file.parse());
  const keys = validate(
    withOptions(commonKeys, driver.linkOptions),
    given.tcp ? { ...driver.overTcp, ...given } : given,
    errorAt,
  );
  const options = Object.fromEntries(Object.entries(keys).filter(([key]) => !Object.hasOwn(commonKeys, key)));
  const devices: LinkConfig['devices'] = [];
  for (const [index, device] of keys.devices.entries()) {
    await letLinksRun();
    devices.push(
      deviceOf(device, driver, driverName, (path, message) => errorAt(['devices', index, ...path], message)),
    );
  }
  const preset = {
    ...DEFAULT_TIMING,
    ...(typeof driver.timing === 'function' ? driver.timing(options) : driver.timing),
  };
  const transport = transportOf(keys, driver, options, folder, errorAt);
  const link: LinkConfig = {
    name: keys.name ?? devices[0]?.name ?? '',
    driverName,
    driver,
    options,
    timing: {
      timeout: keys.timeout ?? preset.timeout,
      retries: keys.retries ?? preset.retries,
      gap: keys.gap ?? Math.max(preset.gap, (driver.gapBytes ?? 0) * transport.byteMs),
      frameTimeout: keys.frameTimeout ?? preset.frameTimeout,
    },
    echo: keys.echo,
    transport,
    devices,
    fingerprint,
  };
  await tryOut(link, origin);
  return link;
}
