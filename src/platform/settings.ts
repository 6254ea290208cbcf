import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';

function whole(least: number, most: number, what: string): z.ZodCoercedNumber {
  const rule = `must be ${what} from ${least} to ${most}`;
  return z.coerce.number(rule).int(rule).min(least, rule).max(most, rule);
}

function url(example: string, ...schemes: string[]): z.ZodOptional<z.ZodString> {
  const known = (text: string): boolean => schemes.some((scheme) => text.startsWith(`${scheme}://`));
  return z
    .string()
    .refine(
      (text) => known(text) && URL.canParse(text.replace('@/', '@localhost/')),
      `must be an address like ${example}`,
    )
    .optional();
}

const port = whole(0, 65_535, 'a port number');
/** Compose also takes an address before the port that it publishes. */
const publishedPort = z.preprocess((given) => String(given).split(':').at(-1), port).optional();
const days = whole(1, 36_500, 'a number of days').optional();
const age = z
  .string()
  .refine((text) => text === 'never' || parseDuration(text) >= 0, 'must be an age such as 30m, 12h or 1d, or never')
  .optional();
const list = z
  .string()
  .default('')
  .transform((text) => text.split(/[\s,]+/).filter(Boolean));

const wait = (usual: string): z.ZodType<number> =>
  z.string().default(usual).transform(parseDuration).pipe(z.number().min(100));
/** Tests shorten these, as in `lateData=6s,jobLock=2s`. */
const waits = z
  .string()
  .default('')
  .transform((text): unknown => Object.fromEntries(new URLSearchParams(text.replaceAll(',', '&'))))
  .pipe(z.strictObject({ lateData: wait('30s'), jobLock: wait('8s'), delivery: wait('13s') }));

const environmentSchema = z
  .object({
    WIRELOOM_DATA_DIR: z.string().default('wireloom-data'),
    WIRELOOM_HOST: z.string().default('127.0.0.1'),
    WIRELOOM_PLAIN: z.enum(['true', 'false'], 'must be true or false').default('false'),
    WIRELOOM_PLAIN_HOST: z.string().optional(),
    WIRELOOM_HTTP_PORT: port.optional(),
    WIRELOOM_HTTPS_PORT: port.optional(),
    WIRELOOM_MQTT_PORT: port.optional(),
    WIRELOOM_MQTTS_PORT: port.optional(),
    WIRELOOM_SQL_PORT: port.default(0),
    WIRELOOM_SECRET_KEY: z
      .string()
      .regex(/^\S{16}/, 'must have 16 characters or more, and no space; what follows a space is the former key')
      .optional(),
    WIRELOOM_KEEP_BACKUPS: whole(0, 1000, 'a number of backups').default(3),
    WIRELOOM_BROKER_CERT: z.string().optional(),
    XDG_CONFIG_HOME: z.string().optional(),
    WIRELOOM_ADMIN_KEY: z
      .string()
      .regex(/^[!-~]+$/, 'must be printable ASCII without spaces')
      .optional(),
    WIRELOOM_TLS_CERT: z.string().optional(),
    WIRELOOM_TLS_KEY: z.string().optional(),
    WIRELOOM_TRUST_PROXY: list,
    WIRELOOM_CORS_ORIGINS: list,
    WIRELOOM_RATE_LIMIT: whole(1, 1e9, 'a number of requests a minute').default(60_000),
    WIRELOOM_RETENTION_DAYS: days,
    WIRELOOM_ROLLUP_RETENTION_DAYS: days,
    WIRELOOM_PACK_AFTER: age,
    WIRELOOM_MQTT_LOGINS: z.enum(['auto', 'dynsec', 'external'], 'must be auto, dynsec or external').default('auto'),
    WIRELOOM_PUBLIC_MQTT_URL: url('mqtts://iot.example.com:8883', 'mqtt', 'mqtts', 'ws', 'wss'),
    WIRELOOM_PUBLIC_MQTT_PORT: publishedPort,
    WIRELOOM_PUBLIC_MQTTS_PORT: publishedPort,
    WIRELOOM_PUBLIC_HTTP_URL: url('https://iot.example.com', 'http', 'https'),
    WIRELOOM_PUBLIC_HTTP_PORT: publishedPort,
    WIRELOOM_PUBLIC_HTTPS_PORT: publishedPort,
    WIRELOOM_WEBSOCKET_RELAY: url('mqtt://host:1883', 'mqtt'),
    WIRELOOM_TEST_WAITS: waits,
    DATABASE_URL: url('postgres://user:password@host:5432/database', 'postgres', 'postgresql'),
    REDIS_URL: url('redis://host:6379', 'redis', 'rediss'),
    MQTT_URL: url('mqtt://user:password@host:1883', 'mqtt', 'mqtts', 'ws', 'wss'),
  })
  .refine(
    (env) =>
      !env.WIRELOOM_ROLLUP_RETENTION_DAYS ||
      env.WIRELOOM_ROLLUP_RETENTION_DAYS >= (env.WIRELOOM_RETENTION_DAYS ?? Infinity),
    'WIRELOOM_ROLLUP_RETENTION_DAYS needs a WIRELOOM_RETENTION_DAYS that is no longer: charts are drawn from the rollups',
  )
  .refine(
    (env) => !env.WIRELOOM_TLS_CERT === !env.WIRELOOM_TLS_KEY,
    'set both WIRELOOM_TLS_CERT and WIRELOOM_TLS_KEY, or neither',
  )
  .transform((env) => ({
    dataDir: resolve(env.WIRELOOM_DATA_DIR),
    host: env.WIRELOOM_HOST,
    /** Whether other machines may connect without TLS. */
    plain: env.WIRELOOM_PLAIN === 'true',
    /** Where the plain ports listen, if that was asked for. A container opens them, and publishes them on loopback. */
    plainHost: env.WIRELOOM_PLAIN === 'true' ? env.WIRELOOM_HOST : env.WIRELOOM_PLAIN_HOST,
    /** Each is undefined if it was left to the default. */
    ports: {
      http: { usual: env.WIRELOOM_HTTP_PORT, secure: env.WIRELOOM_HTTPS_PORT },
      mqtt: { usual: env.WIRELOOM_MQTT_PORT, secure: env.WIRELOOM_MQTTS_PORT },
    },
    sqlPort: env.WIRELOOM_SQL_PORT,
    /** The present one, and the former one while it is being changed. */
    secretKeys: env.WIRELOOM_SECRET_KEY?.split(/\s+(.*)/, 2) ?? [],
    keyFiles: keyFilesOf(env),
    keepBackups: env.DATABASE_URL ? 0 : env.WIRELOOM_KEEP_BACKUPS,
    adminKey: env.WIRELOOM_ADMIN_KEY,
    /** The paths of the user's own. */
    ownCertificate:
      env.WIRELOOM_TLS_CERT && env.WIRELOOM_TLS_KEY
        ? { cert: env.WIRELOOM_TLS_CERT, key: env.WIRELOOM_TLS_KEY }
        : undefined,
    /** Where an outside broker reads the backend's certificate. */
    brokerCertFile: env.WIRELOOM_BROKER_CERT,
    trustProxy: env.WIRELOOM_TRUST_PROXY.length > 0 && env.WIRELOOM_TRUST_PROXY,
    corsOrigins: env.WIRELOOM_CORS_ORIGINS,
    rateLimit: env.WIRELOOM_RATE_LIMIT,
    retentionDays: { reading: env.WIRELOOM_RETENTION_DAYS, rollup: env.WIRELOOM_ROLLUP_RETENTION_DAYS },
    /** Undefined if packing is off. */
    packAfterMs: ageMs(env.WIRELOOM_PACK_AFTER ?? (env.DATABASE_URL ? 'never' : '1d')),
    mqttLogins: env.WIRELOOM_MQTT_LOGINS,
    publicUrls: { mqtt: env.WIRELOOM_PUBLIC_MQTT_URL, http: env.WIRELOOM_PUBLIC_HTTP_URL?.replace(/\/+$/, '') },
    publicPorts: {
      http: { usual: env.WIRELOOM_PUBLIC_HTTP_PORT, secure: env.WIRELOOM_PUBLIC_HTTPS_PORT },
      mqtt: { usual: env.WIRELOOM_PUBLIC_MQTT_PORT, secure: env.WIRELOOM_PUBLIC_MQTTS_PORT },
    },
    webSocketRelay: env.WIRELOOM_WEBSOCKET_RELAY,
    waits: env.WIRELOOM_TEST_WAITS,
    databaseUrl: env.DATABASE_URL,
    redisUrl: env.REDIS_URL,
    mqttUrl: env.MQTT_URL,
  }));

export type Settings = z.output<typeof environmentSchema>;

const ageMs = (age: string): number | undefined => (age === 'never' ? undefined : parseDuration(age));

/** The first is this installation's. Processes that share an outside database need not share a data folder. */
function keyFilesOf(env: {
  WIRELOOM_DATA_DIR: string;
  DATABASE_URL?: string;
  XDG_CONFIG_HOME?: string;
}): [string, ...string[]] {
  const inDataDir = resolve(env.WIRELOOM_DATA_DIR, 'secret.key');
  if (!env.DATABASE_URL) return [inDataDir];
  return [join(env.XDG_CONFIG_HOME ?? join(homedir(), '.config'), 'wireloom', 'secret.key'), inDataDir];
}

/** An empty variable counts as not set. */
export function readSettings(environment: Record<string, string | undefined>): Settings {
  const given = Object.entries(environment).map(([name, value]) => [name, value?.trim() || undefined]);
  const parsed = environmentSchema.safeParse(Object.fromEntries(given));
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new UserError(`${issue?.path.join('')} ${issue?.message}`.trim());
}
