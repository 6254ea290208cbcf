import { createHmac } from 'node:crypto';
import { request as http, STATUS_CODES } from 'node:http';
import { request as https } from 'node:https';
import { clock } from '../../platform/clock.ts';
import { type Message, Refusal, type Way } from './message.ts';
import { SECRET_PREFIX, type Target } from './targets.ts';
import { fitLines } from './wording.ts';

interface Post {
  url: URL;
  body: string;
  headers?: Record<string, string>;
}

/** ntfy makes a file of a longer message, and Slack cuts one. */
const MAX_TEXT_BYTES = 3900;
const NTFY_PRIORITIES = { info: 3, warning: 4, critical: 5 };
const ABOUT_THE_MESSAGE = [400, 413, 415, 422];

/** As Standard Webhooks has it. */
function webhook(url: URL, secret: string, { id, payload }: Message): Post {
  const [body, timestamp] = [JSON.stringify(payload), String(Math.floor(clock.now() / 1000))];
  const key = Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64');
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  const headers = { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` };
  return { url, body, headers };
}

/** As JSON, which goes to the server's root, so that no text is put into a header. */
function ntfy(url: URL, token: string | undefined, { title, lines, severity }: Message): Post {
  const [, root = '', topic] = /^(.*\/)([^/]+)\/?$/.exec(url.pathname) ?? [];
  url.pathname = root;
  const [message, priority] = [fitLines(lines, MAX_TEXT_BYTES), severity ? NTFY_PRIORITIES[severity] : 3];
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  return { url, body: JSON.stringify({ topic, title, message, priority }), headers };
}

/** Slack reads what stands in angle brackets even without markdown, and its likes ring everyone for a plain @all. */
function slack(url: URL, { lines }: Message): Post {
  const escapes: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '@': '@\u200b' };
  const escaped = lines.map((line) => line.replace(/[&<>@]/g, (char) => escapes[char] ?? char));
  return { url, body: JSON.stringify({ text: fitLines(escaped, MAX_TEXT_BYTES), mrkdwn: false, unfurl_links: false }) };
}

function postOf({ settings, secret }: Target, message: Message): Post {
  const url = new URL(settings.url);
  if (settings.type === 'ntfy') return ntfy(url, settings.token, message);
  return settings.type === 'slack' ? slack(url, message) : webhook(url, secret ?? '', message);
}

/** Only the status of the answer is read. */
export async function sendOverHttp(target: Target, message: Message, { lookup, signal }: Way): Promise<undefined> {
  const { url, body, headers } = postOf(target, message);
  const status = await new Promise<number>((resolve, reject) => {
    const all = { ...headers, 'content-type': 'application/json', 'user-agent': 'Wireloom' };
    (url.protocol === 'https:' ? https : http)(url, { method: 'POST', headers: all, agent: false, lookup, signal })
      .on('response', (response) => resolve(response.destroy().statusCode ?? 0))
      .on('upgrade', (_, socket) => resolve(socket.destroy() && 101))
      .on('error', reject)
      .end(body);
  });
  if (status >= 200 && status < 300) return;
  const hint = status >= 300 && status < 400 ? '; redirects are not followed' : '';
  const text = `it answered ${status} ${STATUS_CODES[status] ?? ''}`.trim() + hint;
  throw ABOUT_THE_MESSAGE.includes(status) ? new Refusal(text) : new Error(text);
}
