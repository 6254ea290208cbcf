import { iso } from '../base/time.ts';
import type { Fault } from '../contract/records.ts';
import { jsonb, rows, type Sql } from '../platform/database.ts';
import { type BusEvent, emitEvents } from '../platform/events.ts';
import { lock } from '../platform/locks.ts';
import { isOpen, movesForward, type Status, type Step, withStep } from './states.ts';

export const ROWS_AT_ONCE = 1000;

export interface CommandRow {
  id: string;
  n: number;
  device_id: string;
  name: string;
  params: Record<string, unknown>;
  status: Status;
  result: unknown;
  error: Fault | null;
  attempts: number;
  deliveries: number;
  history: Step[];
  requested_by: string;
  idempotency_key: string | null;
  request_hash: string;
  batch_id: string | null;
  limited: boolean;
  created_at: Date;
  at: Date | null;
  expires_at: Date;
  given_up_at: Date;
  sent_at: Date | null;
  queried_at: Date | null;
  first_stream: string | null;
}

export interface Change {
  status: Status;
  time: number;
  result?: unknown;
  error?: Fault;
  attempts?: number;
}

/** Keeps the devices' commands in order across processes, until the transaction ends. */
export async function lockCommandsOf(tx: Sql, devices: string[]): Promise<void> {
  await lock(tx, 'deviceCommands', { keys: devices.toSorted() });
}

export const commandEvent = (command: Pick<CommandRow, 'id' | 'device_id' | 'name' | 'status'>): BusEvent => ({
  type: 'command',
  data: { device: command.device_id, id: command.id, name: command.name, status: command.status },
});

export const reachedAt = ({ history }: CommandRow, status: Status): number =>
  Date.parse(history.find((step) => step.status === status)?.time ?? '');

const CHANGING = ['status', 'open', 'result', 'error', 'attempts', 'deliveries', 'history'];
const SENDING = ['given_up_at', 'sent_at', 'queried_at', 'first_stream'];
const UPDATE = `UPDATE command c SET ${[...CHANGING, ...SENDING].map((column) => `${column} = n.${column}`).join()}
  FROM jsonb_populate_recordset(NULL::command, $1) n WHERE c.id = n.id AND c.id = ANY ($2)`;

/** The one place where commands change. The caller has locked their rows, which are changed in place and written together. */
export class CommandChanges {
  readonly #changed = new Set<CommandRow>();
  readonly #events: BusEvent[] = [];

  advance(command: CommandRow, change: Change): void {
    const forward = movesForward(command.status, change.status);
    if (!forward && !isOpen(change.status)) return;
    const history = withStep(command.history, { status: change.status, time: iso(change.time) });
    if (history !== command.history) this.#changed.add(Object.assign(command, { history }));
    if (!forward) return;
    const { status, result = null, error = null, attempts = command.attempts } = change;
    this.#changed.add(Object.assign(command, { status, result, error, attempts }));
    this.#events.push(commandEvent(command));
  }

  /** For all but its state. */
  note(command: CommandRow, fields: Partial<Omit<CommandRow, 'status'>>): void {
    this.#changed.add(Object.assign(command, fields));
  }

  async write(sql: Sql): Promise<void> {
    if (this.#changed.size === 0) return;
    const list = [...this.#changed].map(({ params: _, ...command }) => ({ ...command, open: isOpen(command.status) }));
    await sql.query(UPDATE, [jsonb(list), list.map(({ id }) => id)]);
    await emitEvents(sql, this.#events);
  }
}

/** Ends the queued commands that meet a condition, in which `$1` is `value`. */
export async function endQueued(tx: Sql, condition: string, value: unknown, change: Change): Promise<void> {
  const next = `SELECT * FROM command WHERE open AND status = 'queued' AND ${condition} AND n > $2 ORDER BY n LIMIT ${ROWS_AT_ONCE} FOR UPDATE`;
  for (let after = 0; ; ) {
    const [found, changes] = [await rows<CommandRow>(tx, next, value, after), new CommandChanges()];
    if (found.length === 0) return;
    for (const command of found) changes.advance(command, change);
    await changes.write(tx);
    after = (found.at(-1) as CommandRow).n;
  }
}
