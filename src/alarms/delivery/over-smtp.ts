import { once } from 'node:events';
import { connect } from 'node:net';
import { createTransport } from 'nodemailer';
import { messageOf } from '../../contract/mistake.ts';
import { hostOf } from './addresses.ts';
import { type Message, Refusal, type Way } from './message.ts';
import type { Settings } from './targets.ts';

const MAX_ANSWER_BYTES = 256 * 1024;
const LOOPBACK = /^(127\.|::1$|::ffff:127\.)/;

/** Gives a remark if the server took it for only some of the recipients. */
export async function sendOverSmtp(
  { url: address, from, to }: Extract<Settings, { type: 'email' }>,
  { id, title, lines }: Message,
  { lookup, signal }: Way,
): Promise<string | undefined> {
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
    await once(socket, 'connect');
    // A password leaves this machine only for a server that has proved its name. Without one, TLS is better than none.
    const guarded = auth !== undefined && !LOOPBACK.test(socket.remoteAddress ?? '');
    const tls = { rejectUnauthorized: secure || guarded };
    const transport = createTransport({ connection: socket, host, port, secure, auth, requireTLS: guarded, tls });
    const { rejected } = await transport.sendMail({
      from: { name: 'Wireloom', address: from },
      to: to.map((mailbox) => ({ name: '', address: mailbox })),
      messageId: `<${id}@${from.split('@').at(-1)}>`,
      subject: title,
      text: `${lines.join('\n')}\n`,
      headers: { 'Auto-Submitted': 'auto-generated' },
      signal,
    });
    return rejected.length > 0 ? `the server refused ${rejected.length} of ${to.length} recipients` : undefined;
  } catch (error) {
    const { command, responseCode = 0 } = error as { command?: string; responseCode?: number };
    throw command === 'DATA' && responseCode >= 500 ? new Refusal(messageOf(error)) : error;
  } finally {
    clearInterval(watching);
    socket.destroy();
  }
}
