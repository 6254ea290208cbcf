import { isTooDeep, MAX_DEPTH } from '../contract/json.ts';
import { gatewayOf } from '../contract/names.ts';
import type { Report } from '../contract/records.ts';
import { rows, type Transaction } from '../platform/database.ts';
import { CommandChanges, type CommandRow, reachedAt } from './command-row.ts';

export interface TimedReport {
  time: number;
  report: Report;
}

interface ReceivedReport extends TimedReport {
  sender: string;
  direct: boolean;
}

/**
 * `answers` are firmware's, and known to be about its own commands. `freed` are the devices whose command has moved on;
 * `strays` speak of commands that were never sent to their sender.
 */
export async function applyReports<Received extends ReceivedReport>(
  tx: Transaction,
  reports: Received[],
  answers: TimedReport[],
): Promise<{ freed: string[]; strays: Received[] }> {
  const ids = [...reports, ...answers].map(({ report }) => report.id);
  if (ids.length === 0) return { freed: [], strays: [] };
  const locked = await rows<CommandRow>(tx, 'SELECT * FROM command WHERE id = ANY ($1) ORDER BY n FOR UPDATE', ids);
  const [commands, changes] = [new Map(locked.map((command) => [command.id, command])), new CommandChanges()];
  const freed = new Set<string>();
  const apply = (command: CommandRow | undefined, { report, time }: TimedReport): void => {
    if (!command) return;
    const result = isTooDeep(report.result) ? { omitted: `nested more than ${MAX_DEPTH} deep` } : report.result;
    // The gateway's clock may be a little behind; no step is shown before the one that caused it.
    changes.advance(command, { ...report, result, time: Math.max(time, reachedAt(command, 'sent') || 0) });
    freed.add(command.device_id);
  };
  const strays: Received[] = [];
  for (const heard of reports) {
    const command = commands.get(heard.report.id.toLowerCase());
    const addressee = command && (heard.direct ? command.device_id : gatewayOf(command.device_id));
    if (command?.sent_at && addressee === heard.sender) apply(command, heard);
    else strays.push(heard);
  }
  for (const answer of answers) apply(commands.get(answer.report.id), answer);
  await changes.write(tx);
  return { freed: [...freed], strays };
}

/** A batch looks after its own. */
export async function withOpenCommands(tx: Transaction, devices: string[]): Promise<string[]> {
  if (devices.length === 0) return [];
  const open = 'SELECT DISTINCT device_id AS id FROM command WHERE open AND batch_id IS NULL AND device_id = ANY ($1)';
  return (await rows<{ id: string }>(tx, open, devices)).map(({ id }) => id);
}
