import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { hostOf, isLoopback } from './listen.ts';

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
  .pipe(z.strictObject({ lateData: wait('30s'), jobLock: wait('8s'), delivery: wait('13s'), partition: wait('2h') }));

const text = z.string().optional();

/** The manual's reference is generated from these descriptions. */
export const variables = z.object({
  DATABASE_URL: url('postgres://user:password@host:5432/database', 'postgres', 'postgresql').describe(
    'Your own Postgres',
  ),
  REDIS_URL: url('redis://host:6379', 'redis', 'rediss').describe('Your own Redis'),
  MQTT_URL: url('mqtt://user:password@host:1883', 'mqtt', 'mqtts', 'ws', 'wss').describe('Your own broker'),
  WIRELOOM_MQTT_LOGINS: z
    .enum(['auto', 'dynsec', 'external'], 'must be auto, dynsec or external')
    .default('auto')
    .describe('`dynsec` if Wireloom manages its logins, or `external`'),
  WIRELOOM_WEBSOCKET_RELAY: url('mqtt://host:1883', 'mqtt').describe('Its `mqtt://host:port` for WebSocket clients'),
  WIRELOOM_BROKER_CERT: text.describe('A file to which the API writes its certificate and key for that broker'),
  WIRELOOM_DATA_DIR: z.string().default('wireloom-data').describe('The data folder'),
  WIRELOOM_HOST: z.string().default('127.0.0.1').describe('Where to listen; `0.0.0.0` lets other machines in, by TLS'),
  WIRELOOM_PLAIN: z
    .enum(['true', 'false'], 'must be true or false')
    .default('false')
    .describe('`true` also lets them in without TLS'),
  WIRELOOM_PLAIN_HOST: text.describe('Where the plain ports listen otherwise (loopback)'),
  WIRELOOM_HTTP_PORT: port.optional().describe('8080; roles other than `api` open only ports that are set'),
  WIRELOOM_HTTPS_PORT: port.optional().describe('8443'),
  WIRELOOM_MQTT_PORT: port.optional().describe('1883, of the embedded broker'),
  WIRELOOM_MQTTS_PORT: port.optional().describe('8883'),
  WIRELOOM_SQL_PORT: port.default(0).describe('The port of the embedded database; 0 takes any free one'),
  WIRELOOM_PUBLIC_MQTT_URL: url('mqtts://iot.example.com:8883', 'mqtt', 'mqtts', 'ws', 'wss').describe(
    "The broker's address in printed settings",
  ),
  WIRELOOM_PUBLIC_MQTT_PORT: publishedPort.describe('Without that, its published plain port'),
  WIRELOOM_PUBLIC_MQTTS_PORT: publishedPort.describe('Its published TLS port'),
  WIRELOOM_PUBLIC_HTTP_URL: url('https://iot.example.com', 'http', 'https').describe(
    "The API's address in printed settings",
  ),
  WIRELOOM_PUBLIC_HTTP_PORT: publishedPort.describe('Without that, its published plain port'),
  WIRELOOM_PUBLIC_HTTPS_PORT: publishedPort.describe('Its published TLS port'),
  WIRELOOM_TLS_CERT: text.describe('Your own certificate, as a PEM file'),
  WIRELOOM_TLS_KEY: text.describe('Its key'),
  WIRELOOM_ADMIN_KEY: z
    .string()
    .regex(/^[!-~]+$/, 'must be printable ASCII without spaces')
    .optional()
    .describe('An admin key; without it, the first start makes one'),
  WIRELOOM_SECRET_KEY: z
    .string()
    .regex(/^\S{16}/, 'must have 16 characters or more, and no space; what follows a space is the former key')
    .optional()
    .describe('Encrypts stored secrets, in place of the file `secret.key`'),
  WIRELOOM_OIDC_ISSUER: url('https://accounts.example.com', 'https', 'http').describe(
    'An OpenID provider by which users can sign in',
  ),
  WIRELOOM_OIDC_CLIENT_ID: text.describe("Wireloom's id there"),
  WIRELOOM_OIDC_CLIENT_SECRET: text.describe('Its secret, unless it is a public client'),
  XDG_CONFIG_HOME: text.describe('With `DATABASE_URL`, the folder of `wireloom/secret.key` (`~/.config`)'),
  WIRELOOM_CORS_ORIGINS: list.describe('Origins that may call the API, or `*`'),
  WIRELOOM_TRUST_PROXY: list.describe('Addresses or ranges whose `X-Forwarded-For` is trusted'),
  WIRELOOM_RATE_LIMIT: whole(1, 1e9, 'a number of requests a minute')
    .default(60_000)
    .describe('Requests a minute, per key and process'),
  WIRELOOM_RETENTION_DAYS: days.describe('How long readings and logs are kept (for ever)'),
  WIRELOOM_ROLLUP_RETENTION_DAYS: days.describe('How long rollups are kept; at least as long as readings'),
  WIRELOOM_KEEP_BACKUPS: whole(0, 1000, 'a number of backups')
    .default(3)
    .describe('Daily backups of the embedded database'),
  WIRELOOM_LOG_LEVEL: text.describe(
    '`debug`, `info` (the default), `warn`, `error` or `silent`; the agent reads it too',
  ),
  WIRELOOM_TEST_WAITS: waits,
});

const environmentSchema = variables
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
  .refine(
    (env) => !env.WIRELOOM_OIDC_ISSUER === !env.WIRELOOM_OIDC_CLIENT_ID,
    'set both WIRELOOM_OIDC_ISSUER and WIRELOOM_OIDC_CLIENT_ID, or neither',
  )
  .refine(
    ({ WIRELOOM_OIDC_ISSUER: issuer }) =>
      !issuer?.startsWith('http:') || !URL.canParse(issuer) || isLoopback(hostOf(issuer)),
    'WIRELOOM_OIDC_ISSUER must be https, unless it is on this machine',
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
    oidc:
      env.WIRELOOM_OIDC_ISSUER && env.WIRELOOM_OIDC_CLIENT_ID
        ? { issuer: env.WIRELOOM_OIDC_ISSUER, id: env.WIRELOOM_OIDC_CLIENT_ID, secret: env.WIRELOOM_OIDC_CLIENT_SECRET }
        : undefined,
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
    mqttLogins: env.WIRELOOM_MQTT_LOGINS,
    publicUrls: { mqtt: env.WIRELOOM_PUBLIC_MQTT_URL, http: env.WIRELOOM_PUBLIC_HTTP_URL?.replace(/\/+$/, '') },
    publicPorts: {
      http: { usual: env.WIRELOOM_PUBLIC_HTTP_PORT, secure: env.WIRELOOM_PUBLIC_HTTPS_PORT },
      mqtt: { usual: env.WIRELOOM_PUBLIC_MQTT_PORT, secure: env.WIRELOOM_PUBLIC_MQTTS_PORT },
    },
    webSocketRelay: env.WIRELOOM_WEBSOCKET_RELAY,
    logLevel: env.WIRELOOM_LOG_LEVEL,
    waits: env.WIRELOOM_TEST_WAITS,
    databaseUrl: env.DATABASE_URL,
    redisUrl: env.REDIS_URL,
    mqttUrl: env.MQTT_URL,
  }));

export type Settings = z.output<typeof environmentSchema>;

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
