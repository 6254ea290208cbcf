// A notification may be read hours later, so it gives times, and never says "now".
import { iso } from '../../base/time.ts';
import { offsetText, type Zone } from '../../base/zone.ts';
import type { AlarmEvent, Facts } from '../alarms.ts';
import { type Kind, SEVERITIES, type Severity } from '../rules/conditions.ts';

export interface Item {
  event: AlarmEvent;
  facts: Facts & { asOf: string };
}

/** For people. The title holds ids alone, which are safe in any header. */
export interface Words {
  title: string;
  lines: string[];
  /** Of the gravest alarm that begins or goes on; undefined if none does. */
  severity?: Severity;
}

const WITHOUT_SPOOL = 'direct devices and hubs';
const MAX_QUOTED = 200;
const HEADS: Record<AlarmEvent, string> = {
  raised: 'Alarm',
  ended: 'Ended',
  past: 'Past alarm',
  withdrawn: 'Withdrawn',
  reminder: 'Reminder',
};

/** The offset tells the two halves of a repeated hour apart. */
export function timeText(time: number, zone: Zone): string {
  const { offset } = zone.periodAt(time);
  return `${iso(time + offset)
    .slice(0, 19)
    .replace('T', ' ')} ${offset === 0 ? 'UTC' : offsetText(offset)}`;
}

const quoted = (value: unknown): string =>
  typeof value === 'string'
    ? JSON.stringify(value.length > MAX_QUOTED ? `${value.slice(0, MAX_QUOTED).toWellFormed()}…` : value)
    : String(value);
const amount = (value: unknown, unit: string | null): string => (unit ? `${value} ${unit}` : String(value));

const MATTERS: Record<Kind, (facts: Facts) => [what: string, detail?: string]> = {
  above: ({ metric, condition, worst, unit }) => [
    `${metric} above ${amount(condition.above, unit)}`,
    `highest ${amount(worst, unit)}`,
  ],
  below: ({ metric, condition, worst, unit }) => [
    `${metric} below ${amount(condition.below, unit)}`,
    `lowest ${amount(worst, unit)}`,
  ],
  equals: ({ metric, condition }) => [`${metric} equal to ${quoted(condition.equals)}`],
  error: ({ condition: { error }, count }) => [
    error === '*' ? 'errors' : `error ${quoted(error)}`,
    count === 1 ? 'once' : `${count} times`,
  ],
  silent: ({ metric }) => [metric ? `${metric} silent` : 'silent'],
  offline: ({ condition }) => [condition.silent ? 'unheard, with all its devices,' : 'offline'],
  losingRecords: ({ count }) => ['records lost', count ? `${count} of them` : 'it is not known how many'],
  spoolAbove: ({ condition, worst }) => [`spool over ${condition.spoolAbove}% full`, `highest ${worst}%`],
};

function timesOf({ startedAt, endedAt, endReason, asOf }: Item['facts'], zone: Zone): string {
  const at = (time: string): string => timeText(Date.parse(time), zone);
  if (!endedAt) return `since ${at(startedAt)}${at(asOf) === at(startedAt) ? '' : `, as of ${at(asOf)}`}`;
  if (endReason === 'withdrawn') return `at ${at(startedAt)} is withdrawn: late readings show that it did not last`;
  if (endReason === 'rule changed')
    return `since ${at(startedAt)} is no longer watched: its rule was changed or deleted, or the device's tags or customer changed, at ${at(endedAt)}`;
  return startedAt === endedAt ? `at ${at(startedAt)}` : `from ${at(startedAt)} to ${at(endedAt)}`;
}

export function sentenceOf({ event, facts }: Item, zone: Zone): string {
  const { rule, severity, device, gateway, label, kind } = facts;
  const subject = device ? (label ? `${label} (${device})` : device) : gateway ? `gateway ${gateway}` : WITHOUT_SPOOL;
  const [what, detail] = MATTERS[kind](facts);
  const sentence = `${HEADS[event]} (${severity}, ${rule}): ${subject}: ${what} ${timesOf(facts, zone)}${detail ? `; ${detail}` : ''}.`;
  return sentence.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, ' ');
}

export function wordsOf(items: Item[], zone: Zone): Words {
  const [{ event, facts }] = items as [Item];
  const counts = (['raised', 'past', 'ended', 'withdrawn', 'reminder'] as const)
    .map((name) => `${items.filter((item) => item.event === name).length} ${name}`)
    .filter((count) => !count.startsWith('0'));
  const beginning = new Set(
    items.filter((item) => ['raised', 'past', 'reminder'].includes(item.event)).map((item) => item.facts.severity),
  );
  return {
    title:
      items.length > 1
        ? `Alarms: ${counts.join(', ')}`
        : `${HEADS[event]}: ${facts.rule} at ${facts.device ?? facts.gateway ?? WITHOUT_SPOOL} (${facts.severity})`,
    lines: items.map((item) => sentenceOf(item, zone)),
    severity: SEVERITIES.findLast((severity) => beginning.has(severity)),
  };
}

/** The latest lines that fit, since those tell how things stand. */
export function fitLines(lines: string[], mostBytes: number): string {
  let bytes = 0;
  const leftOut =
    1 +
    lines.findLastIndex((line) => {
      bytes += Buffer.byteLength(line) + 1;
      return bytes > mostBytes - 64;
    });
  const head = leftOut > 0 ? [`${leftOut} earlier ones are left out here; the console lists them.`] : [];
  return head.concat(lines.slice(leftOut)).join('\n');
}
