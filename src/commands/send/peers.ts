// Whom commands go to, and what all ways of sending them share.
import { iso } from '../../base/time.ts';
import { STATUS_INTERVAL_MS } from '../../contract/messages.ts';
import type { GatewayRequests } from '../../devices/gateway-requests.ts';
import { isIngestListeningSql } from '../../devices/listening.ts';
import type { Broker } from '../../platform/broker/broker.ts';
import type { Clock } from '../../platform/clock.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { fault } from '../../protocols/faults.ts';
import type { CommandChanges, CommandRow } from '../command-row.ts';
import { FIRMWARE_COLUMNS, type FirmwareRow } from '../firmware-request.ts';

export const NO_ANSWER = fault('NO_ANSWER', 'it was sent, and no answer says what became of it');

/** Stricter than being shown as online: once sent, a command can no longer be cancelled, or expire here. */
const REACHABLE = `CASE WHEN d.gateway_id IS NULL OR d.format <> 'wireloom' THEN d.present IS NOT FALSE AND g.present IS NOT FALSE
  ELSE g.connected AND g.last_seen > now() - interval '${STATUS_INTERVAL_MS * 1.6} ms' END`;
/** A gateway with a `pace` may be silent for minutes, and yet be there. */
const ANSWERS_REQUESTS = 'g.quiet_ms IS NOT NULL';
/** SQL for whether the device `d`, with its gateway `g`, is worth a try. */
export const MAY_BE_THERE = `(${REACHABLE} OR ${ANSWERS_REQUESTS} AND g.connected)`;

export interface Peer extends FirmwareRow {
  gateway: string | null;
  reachable: boolean;
  answersRequests: boolean;
  connected: boolean;
  stream: string | null;
  /** How far the gateway's time is ahead of ours. */
  lead: number | null;
  statusAt: Date | null;
  /** What it publishes now would be received now. */
  isHeard: boolean;
}

export const loadPeers = (tx: Sql, devices: string[], now: number): Promise<Peer[]> =>
  rows<Peer>(
    tx,
    `SELECT ${FIRMWARE_COLUMNS}, g.id AS gateway, ${REACHABLE} AS reachable, ${ANSWERS_REQUESTS} AS "answersRequests", g.connected,
       g.stream, g.clock_lead_ms AS lead, g.status_at AS "statusAt", ${isIngestListeningSql('$2')} AS "isHeard"
     FROM device d LEFT JOIN gateway g ON g.id = d.gateway_id WHERE d.id = ANY ($1)`,
    devices,
    iso(now),
  );

/** A device's open commands, each list in its order. */
export interface Pending {
  started: CommandRow[];
  ready: CommandRow[];
}

/** One transaction of the dispatcher. */
export interface Sending {
  changes: CommandChanges;
  now: number;
  afterCommit: (() => void)[];
  broker: Broker;
  clock: Clock;
  requests: GatewayRequests;
}

export function markSent(command: CommandRow, { changes, now }: Sending): void {
  changes.note(command, { sent_at: new Date(now), deliveries: command.deliveries + 1 });
  changes.advance(command, { status: 'sent', time: now });
}
