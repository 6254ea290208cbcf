import { once } from 'node:events';
import { connect } from 'node:net';
import { hostname } from 'node:os';
import { createTransport } from 'nodemailer';
import { messageOf } from '../../base/errors.ts';
import { within } from '../../platform/timing.ts';
import { hostOf } from './addresses.ts';
import type { Message, Outcome, Way } from './message.ts';
import type { Settings } from './targets.ts';

const MAX_ANSWER_BYTES = 256 * 1024;
const LOOPBACK = /^(127\.|::1$|::ffff:127\.)/;

const CONNECT_MS = 10_000;

interface Rejection {
  recipient: string;
  response: string;
  responseCode: number;
}

/** Servers refuse a client that calls itself [127.0.0.1], as the mailer does on a machine whose name has no domain. */
const ownName = (from: string): string => (hostname().includes('.') ? hostname() : (from.split('@').at(-1) as string));

/** The server has taken it for all but those. One that it has only put off gets it later. */
function outcomeOf(to: string[], rejections: Rejection[]): Outcome {
  const error =
    rejections.map(({ recipient, response }) => `the server refused ${recipient}: ${response}`).join('; ') || null;
  const putOff = rejections
    .filter(({ responseCode }) => responseCode < 500)
    .map(({ recipient }) => recipient.toLowerCase());
  if (putOff.length === 0) return { delivered: true, error };
  return { delivered: false, error, doneWith: to.filter((mailbox) => !putOff.includes(mailbox.toLowerCase())) };
}

/** To the recipients that it is not `doneWith`. */
export async function sendOverSmtp(
  { url: address, from, to }: Extract<Settings, { type: 'email' }>,
  { id, title, lines, attachment, doneWith = [] }: Message,
  { lookup, signal }: Way,
): Promise<Outcome> {
  const left = to.filter((mailbox) => !doneWith.includes(mailbox));
  if (left.length === 0) return outcomeOf(to, []);
  const url = new URL(address);
  const [host, secure] = [hostOf(url), url.protocol === 'smtps:'];
  const auth = url.username
    ? { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) }
    : undefined;
  const port = Number(url.port) || (secure ? 465 : auth ? 587 : 25);
  const socket = connect({ host, port, lookup, signal }).on('error', () => {});
  const watching = setInterval(() => {
    if (socket.bytesRead > MAX_ANSWER_BYTES) socket.destroy(new Error('its answer is too long'));
  }, 20);
  try {
    await within(CONNECT_MS, 'it', once(socket, 'connect'));
    // A password leaves this machine only for a server that has proved its name. Without one, TLS is better than none.
    const guarded = auth !== undefined && !LOOPBACK.test(socket.remoteAddress ?? '');
    const tls = { rejectUnauthorized: secure || guarded };
    const transport = createTransport({
      connection: socket,
      host,
      port,
      secure,
      auth,
      requireTLS: guarded,
      tls,
      name: ownName(from),
    });
    const { rejectedErrors = [] } = await transport.sendMail({
      from: { name: 'Wireloom', address: from },
      to: to.map((mailbox) => ({ name: '', address: mailbox })),
      envelope: { from, to: left },
      messageId: `<${id}@${from.split('@').at(-1)}>`,
      subject: title,
      text: `${lines.join('\n')}\n`,
      attachments: attachment && [attachment],
      headers: { 'Auto-Submitted': 'auto-generated' },
      signal,
    });
    return outcomeOf(to, rejectedErrors as Rejection[]);
  } catch (error) {
    const {
      command,
      responseCode = 0,
      rejectedErrors,
    } = error as { command?: string; responseCode?: number; rejectedErrors?: Rejection[] };
    if (command === 'DATA' && responseCode >= 500) return { delivered: false, error: messageOf(error), refused: true };
    if (!rejectedErrors) throw error;
    const outcome = outcomeOf(to, rejectedErrors);
    // While nobody has it, the fault may be the target's, and all is tried again.
    return doneWith.length > 0 ? outcome : { delivered: false, error: outcome.error };
  } finally {
    clearInterval(watching);
    socket.destroy();
  }
}
