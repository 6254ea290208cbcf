import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { z } from 'zod';
import { UNIT_MS } from '../contract/instants.ts';
import { Mistake, messageOf } from '../contract/mistake.ts';

export const DEFAULT_HTTP_PORT = 8080;

export interface Certificate {
  cert: string;
  key: string;
}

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
  .regex(/^(\d{1,5}[smhdw]|never)$/, 'must be an age such as 30m, 12h or 1d, or never')
  .optional();
const list = z
  .string()
  .default('')
  .transform((text) => text.split(/[\s,]+/).filter(Boolean));

const environmentSchema = z
  .object({
    WIRELOOM_DATA_DIR: z.string().default('wireloom-data'),
    WIRELOOM_HOST: z.string().default('127.0.0.1'),
    WIRELOOM_HTTP_PORT: port.optional(),
    WIRELOOM_MQTT_PORT: port.default(1883),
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
    WIRELOOM_PUBLIC_HTTP_URL: url('https://iot.example.com', 'http', 'https'),
    WIRELOOM_PUBLIC_HTTP_PORT: publishedPort,
    WIRELOOM_WEBSOCKET_RELAY: url('mqtt://host:1883', 'mqtt'),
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
  .transform((env) => ({
    dataDir: resolve(env.WIRELOOM_DATA_DIR),
    host: env.WIRELOOM_HOST,
    /** Undefined if it was left to the default. */
    httpPort: env.WIRELOOM_HTTP_PORT,
    mqttPort: env.WIRELOOM_MQTT_PORT,
    adminKey: env.WIRELOOM_ADMIN_KEY,
    tls: readCertificate(env.WIRELOOM_TLS_CERT, env.WIRELOOM_TLS_KEY),
    trustProxy: env.WIRELOOM_TRUST_PROXY.length > 0 && env.WIRELOOM_TRUST_PROXY,
    corsOrigins: env.WIRELOOM_CORS_ORIGINS,
    rateLimit: env.WIRELOOM_RATE_LIMIT,
    retentionDays: { reading: env.WIRELOOM_RETENTION_DAYS, rollup: env.WIRELOOM_ROLLUP_RETENTION_DAYS },
    /** Undefined if packing is off. */
    packAfterMs: ageMs(env.WIRELOOM_PACK_AFTER ?? (env.DATABASE_URL ? 'never' : '1d')),
    mqttLogins: env.WIRELOOM_MQTT_LOGINS,
    publicMqttUrl:
      env.WIRELOOM_PUBLIC_MQTT_URL ??
      (env.WIRELOOM_PUBLIC_MQTT_PORT
        ? `${env.WIRELOOM_TLS_CERT ? 'mqtts' : 'mqtt'}://127.0.0.1:${env.WIRELOOM_PUBLIC_MQTT_PORT}`
        : undefined),
    publicHttpUrl: env.WIRELOOM_PUBLIC_HTTP_URL?.replace(/\/+$/, ''),
    publicHttpPort: env.WIRELOOM_PUBLIC_HTTP_PORT,
    webSocketRelay: env.WIRELOOM_WEBSOCKET_RELAY,
    databaseUrl: env.DATABASE_URL,
    redisUrl: env.REDIS_URL,
    mqttUrl: env.MQTT_URL,
  }));

export type Settings = z.output<typeof environmentSchema>;

function ageMs(age: string): number | undefined {
  return age === 'never' ? undefined : Number.parseInt(age, 10) * (UNIT_MS[age.slice(-1)] ?? 0);
}

function readCertificate(certFile: string | undefined, keyFile: string | undefined): Certificate | undefined {
  if (!certFile && !keyFile) return undefined;
  if (!certFile || !keyFile) throw new Mistake('set both WIRELOOM_TLS_CERT and WIRELOOM_TLS_KEY, or neither');
  try {
    const certificate = { cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
    createSecureContext(certificate);
    return certificate;
  } catch (error) {
    throw new Mistake(
      `WIRELOOM_TLS_CERT and WIRELOOM_TLS_KEY must name a PEM certificate and its key (${messageOf(error)})`,
    );
  }
}

/** An empty variable counts as not set. */
export function readSettings(environment: Record<string, string | undefined>): Settings {
  const given = Object.entries(environment).map(([name, value]) => [name, value?.trim() || undefined]);
  const parsed = environmentSchema.safeParse(Object.fromEntries(given));
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Mistake(`${issue?.path.join('')} ${issue?.message}`.trim());
}
