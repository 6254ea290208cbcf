import { isTooDeep, MAX_DEPTH } from '../contract/json.ts';
import { gatewayOf } from '../contract/names.ts';
import type { Report } from '../contract/records.ts';
import { rows, type Transaction } from '../platform/database.ts';
import { advance, type CommandRow } from './command-row.ts';
import { isOpen } from './states.ts';

interface ReceivedReport {
  time: number;
  sender: string;
  direct: boolean;
  report: Report;
}

/** `freed` are the devices whose command has ended; `strays` speak of commands that were never sent to their sender. */
export async function applyReports<Received extends ReceivedReport>(
  tx: Transaction,
  reports: Received[],
): Promise<{ freed: string[]; strays: Received[] }> {
  const outcome = { freed: [] as string[], strays: [] as Received[] };
  if (reports.length === 0) return outcome;
  const ids = reports.map(({ report }) => report.id);
  const locked = await rows<CommandRow>(tx, 'SELECT * FROM command WHERE id = ANY ($1) ORDER BY n FOR UPDATE', ids);
  const commands = new Map(locked.map((command) => [command.id, command]));
  for (const heard of reports) {
    const command = commands.get(heard.report.id.toLowerCase());
    const addressee = command && (heard.direct ? command.device_id : gatewayOf(command.device_id));
    if (!command?.sent_at || addressee !== heard.sender) {
      outcome.strays.push(heard);
      continue;
    }
    // The gateway's clock may be a little behind; no step is shown before the one that caused it.
    const sentAt = Date.parse(command.history.find(({ status }) => status === 'sent')?.time ?? '') || 0;
    const result = isTooDeep(heard.report.result)
      ? { omitted: `nested more than ${MAX_DEPTH} deep` }
      : heard.report.result;
    const next = await advance(tx, command, { ...heard.report, result, time: Math.max(heard.time, sentAt) });
    commands.set(next.id, next);
    if (!isOpen(next.status)) outcome.freed.push(next.device_id);
  }
  return outcome;
}

export async function withOpenCommands(tx: Transaction, devices: string[]): Promise<string[]> {
  if (devices.length === 0) return [];
  const open = 'SELECT DISTINCT device_id AS id FROM command WHERE open AND device_id = ANY ($1)';
  return (await rows<{ id: string }>(tx, open, devices)).map(({ id }) => id);
}
