// What the messages of firmware say about the commands that it was sent.
import { groupBy } from '../base/group-by.ts';
import { iso } from '../base/time.ts';
import type { Answer } from '../contract/firmware/control/control.ts';
import type { FirmwareItem, Sample, Sent } from '../contract/firmware/firmware.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import type { FirmwareFormat } from '../contract/formats.ts';
import { storedValue, valueProblem } from '../contract/values.ts';
import { prepared, type Sql } from '../platform/database.ts';
import { fault } from '../protocols/faults.ts';
import { type CommandRow, reachedAt } from './command-row.ts';
import { type FirmwareRequest, type FirmwareRow, loginOf, requestOrReason } from './firmware-request.ts';
import type { TimedReport } from './reports.ts';

/** A message that is in its format. */
export interface HeardMessage {
  sender: string;
  format: FirmwareFormat;
  /** Of its arrival. */
  time: number;
  sent: Sent;
}

type AwaitedRow = CommandRow & Omit<FirmwareRow, 'id'> & { optimistic: boolean };

interface Awaited {
  command: AwaitedRow;
  request: FirmwareRequest;
  /** When it ended. A later answer does not count. */
  until: number;
  isAnswered: boolean;
}

/** A device's clock may be a little slow, or show whole seconds. */
const SLOW_CLOCK_MS = 2000;

const OPTIMISTIC = fault(
  'OPTIMISTIC',
  'the hub reports this state whether or not the device has reached it; give Zigbee2MQTT "device_options: {optimistic: false}", and restart it',
);

/** A hub is optimistic until it has said that it is not. */
const AWAITED = `
  SELECT c.*, d.format, d.controls, d.address, coalesce(d.optimistic, g.optimistic, g.id IS NOT NULL) AS optimistic
  FROM command c JOIN device d ON d.id = c.device_id LEFT JOIN gateway g ON g.id = d.gateway_id
  WHERE c.status IN ('sent', 'acknowledged', 'unknown') AND c.given_up_at >= $1 AND c.sent_at IS NOT NULL
    AND d.format <> 'wireloom' AND split_part(c.device_id, '.', 1) = ANY ($2) ORDER BY c.n`;

async function loadAwaited(tx: Sql, heard: HeardMessage[]): Promise<Awaited[]> {
  const earliest = heard.reduce((least, { time }) => Math.min(least, time), Infinity);
  const senders = [...new Set(heard.map(({ sender }) => sender))];
  const found = await prepared<AwaitedRow>(tx, AWAITED, iso(earliest), senders);
  return found.flatMap((command) => {
    const request = requestOrReason({ ...command, id: command.device_id }, command);
    // One that is `unknown` still takes what had arrived before, and was waiting in the queue.
    const until = reachedAt(command, 'unknown') || Infinity;
    return typeof request === 'string'
      ? []
      : { command, request, until, isAnswered: command.status === 'acknowledged' };
  });
}

/** ESPHome keeps a number in 32 bits, and prints six decimals. */
function isSame(wanted: string | number, shown: string | number): boolean {
  if (typeof wanted === 'string' || typeof shown === 'string') return String(wanted) === String(shown);
  return Math.abs(wanted - shown) <= 1e-6 + 1e-7 * Math.abs(wanted);
}

/** A hub repeats what it has known all along, under the time at which it last heard the device. */
const isLater = ({ time, timing }: Sample, sentAt: number): boolean =>
  time === undefined || time >= sentAt - (timing === 'lagging' ? 0 : SLOW_CLOCK_MS);

function confirmationIn(
  items: FirmwareItem[],
  { command, request: { expected, address } }: Awaited,
): Answer | undefined {
  if (!expected) return undefined;
  const [metric, wanted] = expected;
  const shown = items
    .filter((item): item is FirmwareItem & Sample => item.type === 'sample' && (item.device ?? address) === address)
    .filter((sample) => isLater(sample, Number(command.sent_at)))
    .flatMap(({ values }) =>
      values.flatMap(([name, value]) => (name === metric && !valueProblem(value) ? storedValue(value) : [])),
    )
    .find((value) => isSame(storedValue(wanted), value));
  if (shown === undefined) return undefined;
  return command.optimistic
    ? { status: 'unknown', error: OPTIMISTIC }
    : { status: 'succeeded', result: { [metric]: shown } };
}

function answersTo(awaited: Awaited[], { format, time, sent }: HeardMessage): [Awaited, Answer][] {
  const items = [...FIRMWARE[format].read(sent)];
  const all = awaited.flatMap((one): [Awaited, Answer][] => {
    const answer = confirmationIn(items, one) ?? (one.isAnswered ? undefined : one.request.answerIn?.(sent));
    return answer ? [[one, answer]] : [];
  });
  // A refusal that may be for either of two commands says nothing of each, even if one has been superseded.
  const refusals = all.filter(([, { error }]) => error && error !== OPTIMISTIC);
  return all.filter((entry) => time <= entry[0].until && (refusals.length === 1 || !refusals.includes(entry)));
}

export async function answersIn(tx: Sql, heard: HeardMessage[]): Promise<TimedReport[]> {
  if (heard.length === 0) return [];
  const bySender = groupBy(await loadAwaited(tx, heard), ({ command }) => loginOf(command.device_id));
  const reports: TimedReport[] = [];
  for (const message of heard.filter(({ sender }) => bySender.has(sender)).sort((a, b) => a.time - b.time)) {
    const { sender, time } = message;
    const awaited = bySender
      .get(sender)
      ?.filter(({ command }) => Number(command.sent_at) <= time && time <= Number(command.given_up_at));
    for (const [one, answer] of awaited?.length ? answersTo(awaited, message) : []) {
      one.isAnswered = true;
      if (answer.status !== 'acknowledged') one.until = 0;
      reports.push({ time, report: { id: one.command.id, ...answer } });
    }
  }
  return reports;
}
