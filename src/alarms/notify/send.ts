import type { BlockList } from 'node:net';
import { codeOf, messageOf } from '../../base/errors.ts';
import { within } from '../../platform/timing.ts';
import { isCertificateError } from '../../platform/trust.ts';
import { FORBIDDEN, hostOf, vet } from './addresses.ts';
import type { Message, Outcome } from './message.ts';
import { sendOverHttp } from './over-http.ts';
import type { Target } from './targets.ts';

/** A mail server may take minutes over a mail that it then delivers, and RFC 5321 has its client wait ten. */
const ATTEMPT_MS = { http: 10_000, mail: 600_000 };
const MAX_ERROR_LENGTH = 1000;

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'it refused the connection',
  ENOTFOUND: 'there is no such host',
  EAI_AGAIN: 'its name could not be looked up',
};

function causeOf(error: unknown): string {
  // The mailer replaces the code of such an error.
  const advice =
    isCertificateError(error) || /certificate/.test(messageOf(error))
      ? '; NODE_EXTRA_CA_CERTS can name the PEM file of its authority'
      : '';
  return tidy(CAUSES[codeOf(error)] ?? (messageOf(error) || codeOf(error))) + advice;
}

const tidy = (text: string): string =>
  text
    .replace(/\p{Cc}+/gu, ' ')
    .slice(0, MAX_ERROR_LENGTH)
    .toWellFormed()
    .trim();

/** One attempt. It never rejects. */
export async function send(
  target: Target,
  message: Message,
  {
    now,
    publicOnly,
    stopping,
    forbidden = FORBIDDEN,
  }: { now: number; publicOnly: boolean; stopping?: AbortSignal; forbidden?: BlockList },
): Promise<Outcome> {
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const attempt = async ({ settings }: Target): Promise<Outcome> => {
    const way = { now, lookup: await vet(hostOf(new URL(settings.url)), forbidden, publicOnly), signal: ending.signal };
    if (settings.type !== 'email') return sendOverHttp(target, message, way);
    // Most installations never need the mailer, which is large.
    return (await import('./over-smtp.ts')).sendOverSmtp(settings, message, way);
  };
  stopping?.addEventListener('abort', end);
  try {
    const outcome = await within(ATTEMPT_MS[target.settings.type === 'email' ? 'mail' : 'http'], 'it', attempt(target));
    return { ...outcome, error: outcome.error && tidy(outcome.error) };
  } catch (error) {
    const cause = stopping?.aborted ? 'the backend was stopped' : causeOf(error);
    return { delivered: false, error: cause };
  } finally {
    stopping?.removeEventListener('abort', end);
    end();
  }
}
