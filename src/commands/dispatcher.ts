import { backOffMs } from '../base/back-off.ts';
import { type CommandMessage, SLOWEST_RATE, STATUS_INTERVAL_MS, WIRE_VERSION } from '../contract/messages.ts';
import { deviceName, gatewayOf } from '../contract/names.ts';
import { topic } from '../contract/topics.ts';
import type { GatewayRequests } from '../devices/gateway-requests.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { CLOSE_MS, type Clock } from '../platform/clock.ts';
import { type Database, prepared, rows, type Transaction } from '../platform/database.ts';
import { EPOCH_IS_KNOWN } from '../platform/postgres/epoch.ts';
import { fault } from '../protocols/faults.ts';
import { advance, type CommandRow, lockCommandsOf } from './command-row.ts';

export interface DispatchJob {
  device: string;
}

const RESEND = { firstMs: 2000, longestMs: 60_000 };
const SWEEP_CONCURRENCY = 4;
const NO_ANSWER = fault('NO_ANSWER', 'it was sent, and no answer says what became of it');
/** Stricter than being shown as online: once sent, a command can no longer be cancelled, or expire here. */
const REACHABLE = `CASE WHEN d.gateway_id IS NULL THEN coalesce(d.present, true)
  ELSE g.connected AND g.last_seen > now() - interval '${STATUS_INTERVAL_MS * 1.6} ms' END`;
/** A gateway with a `pace` may be silent for minutes, and yet be there. */
const ANSWERS_REQUESTS = 'g.quiet_ms IS NOT NULL';

interface Peer {
  reachable: boolean;
  answersRequests: boolean;
  connected: boolean;
  stream: string | null;
  /** How far the gateway's time is ahead of ours. */
  lead: number | null;
  statusAt: Date | null;
}

/** A gateway with a `pace` gets a command again ever more rarely, or after a status, which every new connection brings. */
function isDue({ status, sent_at, deliveries, params }: CommandRow, peer: Peer, now: number): boolean {
  const waited = Math.abs(now - Number(sent_at));
  if (!peer.answersRequests || status === 'queued') return peer.reachable && waited >= RESEND.firstMs;
  const pause = backOffMs(RESEND, Number(peer.statusAt) > Number(sent_at) ? 1 : deliveries);
  return peer.connected && waited >= pause + JSON.stringify(params).length / SLOWEST_RATE;
}

/** Sends commands as their rows demand. It keeps nothing itself, so any number of processes may run it at any time. */
export class Dispatcher {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #broker: Broker;
  readonly #requests: GatewayRequests;

  constructor(db: Database, clock: Clock, broker: Broker, requests: GatewayRequests) {
    this.#clock = clock;
    this.#db = db;
    this.#broker = broker;
    this.#requests = requests;
  }

  /** A command is `sent` in the database before it leaves: a crash between the two must not look like `queued`. */
  async dispatch(device: string): Promise<void> {
    const gateway = gatewayOf(device);
    const due = await this.#db.transaction(async (tx) => {
      // After a failover, a command that seems to wait may have run.
      if ((await rows(tx, `SELECT WHERE ${EPOCH_IS_KNOWN}`)).length === 0) return [];
      await lockCommandsOf(tx, device);
      const now = this.#clock.now();
      const open = await endOverdue(tx, device, now);
      if (open.length === 0 || !this.#broker.connected) return [];
      const [peer] = await rows<Peer>(
        tx,
        `SELECT ${REACHABLE} AS reachable, ${ANSWERS_REQUESTS} AS "answersRequests", g.connected, g.stream, g.clock_lead_ms AS lead, g.status_at AS "statusAt"
         FROM device d LEFT JOIN gateway g ON g.id = d.gateway_id WHERE d.id = $1`,
        device,
      );
      if (!peer) return [];
      // Its answer makes it reachable, for the next sweep.
      if (gateway && peer.answersRequests && !peer.reachable && open[0]?.status === 'queued')
        this.#requests.status(gateway);
      // A gateway gets one at a time, again and again, since its journal makes that safe. A direct device has none.
      const chosen = gateway
        ? open.slice(0, 1).filter((command) => isDue(command, peer, now))
        : open.filter(({ status }) => peer.reachable && status === 'queued');
      const messages: CommandMessage[] = [];
      for (const command of chosen) messages.push(await markSent(tx, command, peer, now));
      return messages;
    });
    const target = gateway ? topic('gateway', gateway, 'commands') : topic('device', device, 'commands');
    for (const message of due) this.#broker.publish(target, JSON.stringify(message), gateway ? 0 : 1);
  }

  /** Picks up what the queue lost, what is to be sent again, and what has run out of time. */
  async sweep(): Promise<void> {
    const devices = await prepared<{ id: string }>(
      this.#db,
      `SELECT DISTINCT d.id FROM command c JOIN device d ON d.id = c.device_id LEFT JOIN gateway g ON g.id = d.gateway_id
       WHERE c.open AND (CASE c.status WHEN 'queued' THEN c.expires_at ELSE c.given_up_at END <= $1 OR c.created_at > $2
         OR ${REACHABLE} AND (c.status = 'queued' OR d.gateway_id IS NOT NULL) OR ${ANSWERS_REQUESTS} AND g.connected)`,
      new Date(this.#clock.now()),
      new Date(this.#clock.now() + CLOSE_MS),
    );
    const remaining = devices.values();
    const work = async (): Promise<void> => {
      for (const { id } of remaining) await this.dispatch(id);
    };
    await Promise.all(Array.from({ length: SWEEP_CONCURRENCY }, work));
  }
}

/** Gives the commands that stay open, oldest first. */
async function endOverdue(tx: Transaction, device: string, time: number): Promise<CommandRow[]> {
  const open: CommandRow[] = [];
  for (const command of await rows<CommandRow>(
    tx,
    'SELECT * FROM command WHERE open AND device_id = $1 ORDER BY n FOR UPDATE',
    device,
  )) {
    // If the clock has gone back, nobody knows how old it is.
    const fromTheFuture = Number(command.created_at) > time + CLOSE_MS;
    if (command.status === 'queued' && (fromTheFuture || Number(command.expires_at) <= time))
      await advance(tx, command, { status: 'expired', time });
    else if (fromTheFuture || Number(command.given_up_at) <= time)
      await advance(tx, command, { status: 'unknown', time, error: NO_ANSWER });
    else open.push(command);
  }
  return open;
}

async function markSent(
  tx: Transaction,
  command: CommandRow,
  { stream, lead }: Peer,
  time: number,
): Promise<CommandMessage> {
  const { id, device_id, name, params, expires_at } = command;
  const firstStream = command.first_stream ?? stream ?? undefined;
  await tx.query('UPDATE command SET sent_at = $2, deliveries = deliveries + 1, first_stream = $3 WHERE id = $1', [
    id,
    new Date(time),
    firstStream,
  ]);
  if (command.status === 'queued') await advance(tx, command, { status: 'sent', time });
  // The first sending cannot be a repeat, so it runs even if the gateway has got a new spool this very moment.
  const repeat = command.sent_at ? { firstStream } : {};
  return {
    v: WIRE_VERSION,
    id,
    device: deviceName(device_id),
    name,
    params,
    expiresAt: Math.max(0, Number(expires_at) + (lead ?? 0)),
    ...repeat,
  };
}
