import { resolve } from 'node:path';
import { z } from 'zod';
import { Mistake } from '../contract/mistake.ts';

const PORT_RULE = 'must be a port number from 0 to 65535';
const port = z.coerce.number(PORT_RULE).int(PORT_RULE).min(0, PORT_RULE).max(65_535, PORT_RULE);

function url(example: string, ...schemes: string[]): z.ZodOptional<z.ZodString> {
  const known = (text: string): boolean => schemes.some((scheme) => text.startsWith(`${scheme}://`));
  return z
    .string()
    .refine((text) => known(text) && URL.canParse(text.replace('@/', '@localhost/')), `must be an address like ${example}`)
    .optional();
}

const environmentSchema = z
  .object({
    WIRELOOM_DATA_DIR: z.string().default('wireloom-data'),
    WIRELOOM_HOST: z.string().default('127.0.0.1'),
    WIRELOOM_HTTP_PORT: port.default(8080),
    WIRELOOM_MQTT_PORT: port.default(1883),
    WIRELOOM_ADMIN_KEY: z.string().regex(/^[!-~]+$/, 'must be printable ASCII without spaces').optional(),
    DATABASE_URL: url('postgres://user:password@host:5432/database', 'postgres', 'postgresql'),
    REDIS_URL: url('redis://host:6379', 'redis', 'rediss'),
    MQTT_URL: url('mqtt://user:password@host:1883', 'mqtt', 'mqtts', 'ws', 'wss'),
  })
  .transform((env) => ({
    dataDir: resolve(env.WIRELOOM_DATA_DIR),
    host: env.WIRELOOM_HOST,
    httpPort: env.WIRELOOM_HTTP_PORT,
    mqttPort: env.WIRELOOM_MQTT_PORT,
    adminKey: env.WIRELOOM_ADMIN_KEY,
    databaseUrl: env.DATABASE_URL,
    redisUrl: env.REDIS_URL,
    mqttUrl: env.MQTT_URL,
  }));

export type Settings = z.output<typeof environmentSchema>;

/** An empty variable counts as not set. */
export function readSettings(environment: Record<string, string | undefined>): Settings {
  const given = Object.entries(environment).map(([name, value]) => [name, value?.trim() || undefined]);
  const parsed = environmentSchema.safeParse(Object.fromEntries(given));
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Mistake(`${issue?.path.join('')} ${issue?.message}`.trim());
}
