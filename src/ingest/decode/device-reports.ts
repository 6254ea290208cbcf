// What a direct device says of itself and of its commands. Each gives the reason if it cannot be decoded.
import { isTooDeep, MAX_DEPTH, parseJson } from '../../contract/json.ts';
import { deviceStatusSchema, parseMessage } from '../../contract/messages.ts';
import { reportSchema } from '../../contract/records.ts';
import type { Batch } from '../batch.ts';
import type { Message } from '../message.ts';

export function decodeResult(
  { events }: Batch,
  { sender, receivedAt: time, seq }: Message,
  text: string,
): string | undefined {
  const parsed = parseMessage(reportSchema, text, (json) => parseJson(json, String));
  if ('reason' in parsed) return parsed.reason;
  events.push({ type: 'command', seq, time, device: sender, sender, direct: true, report: parsed.message });
  return undefined;
}

export function decodeDeviceStatus(
  { events }: Batch,
  { sender, receivedAt: time, seq }: Message,
  text: string,
): string | undefined {
  const parsed = parseMessage(deviceStatusSchema, text);
  if ('reason' in parsed) return parsed.reason;
  if (isTooDeep(parsed.message)) return `the status is nested more than ${MAX_DEPTH} deep`;
  const { online, commands } = parsed.message;
  events.push({ type: 'device', seq, time, device: sender, commands, present: online });
  if (online) events.push({ type: 'counters', seq, time, subject: sender, device: sender, counts: {}, seen: true });
  return undefined;
}
