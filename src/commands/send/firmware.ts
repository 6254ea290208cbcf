// Firmware knows neither a command's id nor its expiry. So it gets each once, and only while it seems to be there.
import type { Publication } from '../../contract/firmware/control/control.ts';
import { fault } from '../../protocols/faults.ts';
import type { CommandRow } from '../command-row.ts';
import { loginOf, requestOrReason } from '../firmware-request.ts';
import { GRACE_MS, notSent } from '../insert.ts';
import { markSent, type Peer, type Pending, type Sending } from './peers.ts';

/** A state that is reported later than this, beyond the time that a cover may move, is not taken as an answer. */
const ANSWER_MS = 30_000;
/** The next command waits so long for an answer, since some do not say which command they are for. */
const TURN_MS = 3000;
const QUERY_MS = { first: 1000, again: 10_000 };
/** A broker may keep a message so long for a device that has just lost its connection. */
const LONGEST_VALID_MS = 5000;

const UNANSWERABLE = fault('NO_ANSWER', 'it was sent, and this firmware gives no answer to such a message');
const SUPERSEDED = fault('SUPERSEDED', 'it was sent, and a later command has set the same metric before any answer');

function publish(prefix: string, { topic, text }: Publication, until: Date, sending: Sending): void {
  const { afterCommit, broker, clock } = sending;
  afterCommit.push(() => {
    // The commit may have taken long.
    const validMs = Math.min(Number(until) - clock.now(), LONGEST_VALID_MS);
    if (validMs > 0) broker.publishToFirmware(`${prefix}/${topic}`, text, validMs);
  });
}

function start(command: CommandRow, peer: Peer, started: CommandRow[], sending: Sending): void {
  const [{ changes, now: time }, request] = [sending, requestOrReason(peer, command)];
  if (typeof request === 'string') {
    changes.advance(command, { status: 'failed', time, error: notSent(request) });
    return;
  }
  const lastAnswer = Math.min(time + ANSWER_MS, Number(command.expires_at) + GRACE_MS.direct);
  changes.note(command, { given_up_at: new Date(lastAnswer + (request.duration ?? 0) * 1000) });
  markSent(command, sending);
  publish(request.prefix, request, command.expires_at, sending);
  if (!request.expected && !request.answerIn)
    changes.advance(command, { status: 'unknown', time, error: UNANSWERABLE });
  for (const earlier of started)
    if ([earlier, command].every(({ name }) => name === 'set') && earlier.params.metric === command.params.metric)
      changes.advance(earlier, { status: 'unknown', time, error: SUPERSEDED });
}

function queryIfDue(command: CommandRow, peer: Peer, sending: Sending): void {
  const { sent_at, queried_at, given_up_at } = command;
  if (sending.now - Number(queried_at ?? sent_at) < QUERY_MS[queried_at ? 'again' : 'first']) return;
  const request = requestOrReason(peer, command);
  if (typeof request === 'string' || !request.query) return;
  sending.changes.note(command, { queried_at: new Date(sending.now) });
  publish(request.prefix, request.query, given_up_at, sending);
}

export function toFirmware(peer: Peer, { started, ready }: Pending, sending: Sending): void {
  // While ingest is away, a broker gathers old reports, which would later pass for answers.
  if (!peer.reachable || !peer.isHeard || !sending.broker.reaches(loginOf(peer.id))) return;
  for (const command of started) queryIfDue(command, peer, sending);
  const hasTurn = ({ status, sent_at }: CommandRow): boolean =>
    status === 'sent' && Math.abs(sending.now - Number(sent_at)) < TURN_MS;
  if (started.some(hasTurn)) return;
  for (const command of ready) {
    start(command, peer, started, sending);
    if (hasTurn(command)) return;
  }
}
