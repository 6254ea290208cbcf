import { createHmac } from 'node:crypto';
import { request as http, type IncomingMessage, STATUS_CODES } from 'node:http';
import { request as https } from 'node:https';
import type { Message, Outcome, Way } from './message.ts';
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
function webhook(url: URL, secret: string, { id, payload }: Message, now: number): Post {
  const [body, timestamp] = [JSON.stringify(payload), String(Math.floor(now / 1000))];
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

function postOf({ settings, secret }: Target, message: Message, now: number): Post {
  const url = new URL(settings.url);
  if (settings.type === 'ntfy') return ntfy(url, settings.token, message);
  return settings.type === 'slack' ? slack(url, message) : webhook(url, secret ?? '', message, now);
}

/** Seconds, or a date. */
function waitMsOf(now: number, retryAfter = ''): number | undefined {
  const ms = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - now;
  return ms > 0 ? ms : undefined;
}

/** Only the head of the answer is read. */
export async function sendOverHttp(target: Target, message: Message, { now, lookup, signal }: Way): Promise<Outcome> {
  const { url, body, headers } = postOf(target, message, now);
  const answer = await new Promise<IncomingMessage>((resolve, reject) => {
    const all = { ...headers, 'content-type': 'application/json', 'user-agent': 'Wireloom' };
    (url.protocol === 'https:' ? https : http)(url, { method: 'POST', headers: all, agent: false, lookup, signal })
      .on('response', (response) => resolve(response.destroy()))
      .on('upgrade', (response, socket) => resolve(socket.destroy() && response))
      .on('error', reject)
      .end(body);
  });
  const status = answer.statusCode ?? 0;
  if (status >= 200 && status < 300) return { delivered: true, error: null };
  const hint = status >= 300 && status < 400 ? '; redirects are not followed' : '';
  return {
    delivered: false,
    error: `it answered ${status} ${STATUS_CODES[status] ?? ''}`.trim() + hint,
    refused: ABOUT_THE_MESSAGE.includes(status),
    gone: status === 410,
    waitMs: waitMsOf(now, answer.headers['retry-after']),
  };
}
