// Commands in Wireloom's own messages.
import { backOffMs } from '../../base/back-off.ts';
import { type CommandMessage, SLOWEST_RATE, WIRE_VERSION } from '../../contract/messages.ts';
import { deviceName } from '../../contract/names.ts';
import { topic } from '../../contract/topics.ts';
import type { CommandRow } from '../command-row.ts';
import { markSent, type Peer, type Pending, type Sending } from './peers.ts';

const RESEND = { firstMs: 2000, longestMs: 60_000 };

function send(command: CommandRow, { id: device, gateway, stream, lead }: Peer, sending: Sending): void {
  const { id, name, params, expires_at } = command;
  const firstStream = command.first_stream ?? stream;
  const message: CommandMessage = {
    v: WIRE_VERSION,
    id,
    device: deviceName(device),
    name,
    params,
    expiresAt: Math.max(0, Number(expires_at) + (lead ?? 0)),
    // The first sending cannot be a repeat, so it runs even if the gateway has got a new spool this very moment.
    firstStream: (command.sent_at && firstStream) || undefined,
  };
  sending.changes.note(command, { first_stream: firstStream });
  markSent(command, sending);
  const target = gateway ? topic('gateway', gateway, 'commands') : topic('device', device, 'commands');
  sending.afterCommit.push(() => sending.broker.publish(target, JSON.stringify(message), gateway ? 0 : 1));
}

/** A gateway with a `pace` gets a command again ever more rarely, or after a status, which every new connection brings. */
function isDue({ status, sent_at, deliveries, params }: CommandRow, peer: Peer, now: number): boolean {
  const waited = Math.abs(now - Number(sent_at));
  if (!peer.answersRequests || status === 'queued') return peer.reachable && waited >= RESEND.firstMs;
  const pause = backOffMs(RESEND, Number(peer.statusAt) > Number(sent_at) ? 1 : deliveries);
  return peer.connected && waited >= pause + JSON.stringify(params).length / SLOWEST_RATE;
}

/** An agent gets one at a time, again and again, since its journal makes that safe. */
export function toAgent(peer: Peer, { started, ready }: Pending, sending: Sending): void {
  const [command] = [...started, ...ready];
  // Its answer makes it reachable, for the next sweep.
  if (command?.status === 'queued' && peer.answersRequests && !peer.reachable)
    sending.requests.status(peer.gateway as string);
  if (command && isDue(command, peer, sending.now)) send(command, peer, sending);
}

/** A direct device has no journal, so it gets each once. */
export function toDirectDevice(peer: Peer, { ready }: Pending, sending: Sending): void {
  if (peer.reachable) for (const command of ready) send(command, peer, sending);
}
