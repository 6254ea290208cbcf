import { groupBy } from '../base/group-by.ts';
import { iso } from '../base/time.ts';
import type { GatewayRequests } from '../devices/gateway-requests.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { CLOSE_MS, type Clock } from '../platform/clock.ts';
import { type Database, prepared, rows, type Transaction } from '../platform/database.ts';
import { EPOCH_IS_KNOWN } from '../platform/postgres/epoch.ts';
import { CommandChanges, type CommandRow, lockCommandsOf } from './command-row.ts';
import { toFirmware } from './send/firmware.ts';
import { toAgent, toDirectDevice } from './send/own-format.ts';
import { loadPeers, MAY_BE_THERE, NO_ANSWER, type Pending, type Sending } from './send/peers.ts';
import { isOpen } from './states.ts';

export interface DispatchJob {
  device: string;
}

/** Sends what is due for these devices, with the commands of this batch among it. Gives how many have started. */
export type Send = (devices: string[], batch?: string) => Promise<number>;

export const DEVICES_PER_TRANSACTION = 200;

/** A batch finds its own queued commands. */
const TO_SWEEP = `
  SELECT d.id FROM command c JOIN device d ON d.id = c.device_id LEFT JOIN gateway g ON g.id = d.gateway_id
  WHERE c.open AND (c.batch_id IS NULL OR c.status <> 'queued')
    AND (CASE c.status WHEN 'queued' THEN c.expires_at ELSE c.given_up_at END <= $1 OR c.created_at > $2
      OR ${MAY_BE_THERE} AND CASE c.status WHEN 'queued' THEN coalesce(c.at <= $1, true) ELSE g.id IS NOT NULL OR d.format <> 'wireloom' END)
  GROUP BY 1 ORDER BY bool_and(c.batch_id IS NOT NULL)`;

/** If the clock has gone back, nobody knows how old it is. */
export const isFromTheFuture = (createdAt: Date, now: number): boolean => Number(createdAt) > now + CLOSE_MS;

function endIfOverdue(command: CommandRow, { changes, now: time }: Sending): void {
  const isQueued = command.status === 'queued';
  if (isFromTheFuture(command.created_at, time) || Number(isQueued ? command.expires_at : command.given_up_at) <= time)
    changes.advance(command, isQueued ? { status: 'expired', time } : { status: 'unknown', time, error: NO_ANSWER });
}

/** A command that waits for its batch's turn holds up later batches, so that they keep their order, and nothing else. */
function pendingOf(commands: CommandRow[], now: number, batch: string | undefined): Pending {
  // Those without a time of their own keep the order of their numbers, whatever the clocks have done.
  let madeAt = 0;
  const queued = commands
    .filter(({ status, at }) => status === 'queued' && Number(at) <= now)
    .map((command) => {
      madeAt = Math.max(madeAt, Number(command.created_at));
      return { command, dueAt: Number(command.at ?? madeAt) };
    })
    .sort((a, b) => a.dueAt - b.dueAt)
    .map(({ command }) => command);
  const held = queued.findIndex(({ limited, batch_id }) => limited && batch_id !== batch);
  return {
    started: commands.filter(({ status }) => status !== 'queued' && isOpen(status)),
    ready: queued.filter(({ batch_id }, place) => held < 0 || place < held || !batch_id),
  };
}

interface DispatcherParts {
  db: Database;
  clock: Clock;
  broker: Broker;
  requests: GatewayRequests;
}

/** Sends commands as their rows demand. It keeps nothing itself, so any number of processes may run it at any time. */
export class Dispatcher {
  readonly #parts: DispatcherParts;

  constructor(parts: DispatcherParts) {
    this.#parts = parts;
  }

  async dispatch(devices: string[]): Promise<void> {
    for (let start = 0; start < devices.length; start += DEVICES_PER_TRANSACTION)
      await this.transaction((_, send) => send(devices.slice(start, start + DEVICES_PER_TRANSACTION)));
  }

  /** A command is `sent` in the database before it leaves: a crash between the two must not look like `queued`. */
  async transaction<Result>(work: (tx: Transaction, send: Send) => Promise<Result>): Promise<Result | undefined> {
    const afterCommit: Sending['afterCommit'] = [];
    const result = await this.#parts.db.transaction(async (tx) => {
      // After a failover, a command that seems to wait may have run.
      if ((await prepared(tx, `SELECT WHERE ${EPOCH_IS_KNOWN}`)).length === 0) return undefined;
      return work(tx, (devices, batch) => this.#send(tx, devices, batch, afterCommit));
    });
    for (const publish of afterCommit) publish();
    return result;
  }

  /** Picks up what the queue lost, what is to be sent again, and what has run out of time. */
  async sweep(): Promise<void> {
    const { db, clock } = this.#parts;
    const devices = await prepared<{ id: string }>(db, TO_SWEEP, iso(clock.now()), iso(clock.now() + CLOSE_MS));
    await this.dispatch(devices.map(({ id }) => id));
  }

  async #send(
    tx: Transaction,
    devices: string[],
    batch: string | undefined,
    afterCommit: Sending['afterCommit'],
  ): Promise<number> {
    await lockCommandsOf(tx, devices);
    const open = 'SELECT * FROM command WHERE open AND device_id = ANY ($1) ORDER BY n FOR UPDATE';
    const commands = await rows<CommandRow>(tx, open, devices);
    if (commands.length === 0) return 0;
    const sending = { ...this.#parts, changes: new CommandChanges(), now: this.#parts.clock.now(), afterCommit };
    const unsent = commands.filter(({ sent_at }) => !sent_at);
    for (const command of commands) endIfOverdue(command, sending);
    const ofDevice = groupBy(commands, ({ device_id }) => device_id);
    for (const peer of sending.broker.connected ? await loadPeers(tx, [...ofDevice.keys()], sending.now) : []) {
      const send = peer.format !== 'wireloom' ? toFirmware : peer.gateway ? toAgent : toDirectDevice;
      send(peer, pendingOf(ofDevice.get(peer.id) ?? [], sending.now, batch), sending);
    }
    await sending.changes.write(tx);
    return unsent.filter(({ sent_at }) => sent_at).length;
  }
}
