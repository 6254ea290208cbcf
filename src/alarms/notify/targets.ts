import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { zoneKey } from '../../api/range.ts';
import { lineSchema, listOf } from '../../contract/records.ts';
import type { Cipher } from '../../platform/vault.ts';
import { hostOf, isForbidden, PRIVATE } from './addresses.ts';

const HIDDEN = '***';
export const MAX_TARGETS = { operator: 200, customer: 20 };
export const TARGET_TYPES = ['webhook', 'email', 'ntfy', 'slack'] as const;

/** Only for http: does a URL know that 2852039166 is an address. */
const hostIn = (url: URL): string => hostOf(URL.parse(`http://${url.hostname}`) ?? url);

/** As far as the text tells. Where a name leads is seen with each attempt. */
export function isPrivate({ url }: Settings): boolean {
  const host = hostIn(new URL(url));
  return /(^|\.)localhost\.?$/.test(host) || isForbidden(host, PRIVATE);
}

/** SQL for whether the target `t` is kept from private addresses. */
export const PUBLIC_ONLY = 'EXISTS (SELECT FROM customer_account c WHERE c.id = t.customer_id AND NOT private_targets)';

function problemOfUrl(text: string, schemes: string[], example: string): string | undefined {
  const url = URL.parse(text);
  if (!url?.hostname || !schemes.includes(url.protocol.slice(0, -1))) return `must be an address like ${example}`;
  try {
    decodeURIComponent(url.username + url.password);
  } catch {
    return 'a % in its login must be written %25';
  }
  if (text.includes(HIDDEN)) return `has ${HIDDEN} where a secret was hidden; give the whole address`;
  return isForbidden(hostIn(url)) ? 'must not be a link-local address' : undefined;
}

function urlSchema(example: string, ...schemes: string[]): z.ZodString {
  const problemOf = (text: unknown): string | undefined => problemOfUrl(String(text), schemes, example);
  return lineSchema(2048).refine((text) => !problemOf(text), { error: ({ input }) => problemOf(input) });
}

const mailbox = z.email({ pattern: z.regexes.html5Email, error: 'must be an e-mail address, without a name' }).max(254);
const hasTopic = (url: string): boolean => /\/[\w-]{1,64}\/?$/.test(URL.parse(url)?.pathname ?? '');

const tz = zoneKey.optional().describe('The zone of the times in its texts; by default UTC');

export const SETTINGS = [
  z.strictObject({ type: z.literal('webhook'), url: urlSchema('https://example.com/hook', 'http', 'https'), tz }),
  z.strictObject({
    type: z.literal('email'),
    tz,
    url: urlSchema('smtp://user:password@mail.example.com:587', 'smtp', 'smtps'),
    from: mailbox,
    to: z.preprocess(
      (given) => (typeof given === 'string' ? [given] : given),
      listOf(mailbox, 50).refine((list) => list.length > 0, 'must name someone'),
    ),
  }),
  z.strictObject({
    type: z.literal('ntfy'),
    tz,
    url: urlSchema('https://ntfy.sh/my-topic', 'http', 'https').refine(hasTopic, 'must end with the topic'),
    token: z
      .string()
      .regex(/^[!-~]{1,512}$/, 'must be printable ASCII without spaces')
      .optional(),
  }),
  z.strictObject({
    type: z.literal('slack'),
    url: urlSchema('https://hooks.slack.com/services/…', 'http', 'https'),
    tz,
  }),
] as const;
export const TYPE_RULE = `must be one of ${TARGET_TYPES.join(', ')}`;
export const settingsSchema = z.discriminatedUnion('type', SETTINGS, TYPE_RULE);
export type Settings = z.output<typeof settingsSchema>;

export interface Target {
  id: string;
  settings: Settings;
  secret: string | null;
}

/** `settings` are as they are shown, and `encrypted` has what is secret, if anything is. */
export interface StoredTarget extends Omit<Target, 'secret'> {
  encrypted: string | null;
}

export function encryptTarget({ id, settings, secret }: Target, cipher: Cipher): StoredTarget {
  const { token, ...open } = settings as Settings & { token?: string };
  const url = shownUrl(settings);
  const encrypted =
    secret || token || url !== settings.url
      ? cipher.encrypt(JSON.stringify({ url: settings.url, token, secret }))
      : null;
  return { id, settings: { ...open, url }, encrypted };
}

export function decryptTarget({ id, settings, encrypted }: StoredTarget, cipher: Cipher): Target {
  const { secret = null, ...hidden } = JSON.parse(cipher.decrypt(encrypted ?? '{}'));
  return { id, settings: { ...settings, ...hidden }, secret };
}

export const SECRET_PREFIX = 'whsec_';
export const newSecret = (): string => SECRET_PREFIX + randomBytes(32).toString('base64');

/** Without what would let its reader post there: a password, a query, and the path of a Slack hook. */
export function shownUrl({ type, url: text }: Settings): string {
  const url = new URL(text);
  if (url.password) url.password = HIDDEN;
  else if (url.username) url.username = HIDDEN;
  if (url.search) url.search = HIDDEN;
  if (type === 'slack') url.pathname = HIDDEN;
  return url.href.includes(HIDDEN) ? url.href : text;
}
