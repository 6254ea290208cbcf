// Time zones as files name them.
import { HOUR_MS } from '../../../base/duration.ts';
import { iso, offsetMs } from '../../../base/time.ts';

/** In hours. Each stands for one offset the world over, unlike CST, IST and BST. */
const ABBREVIATIONS: Record<string, number> = {
  ...{ Z: 0, UTC: 0, GMT: 0, WET: 0, WEST: 1, CET: 1, CEST: 2, MEZ: 1, MESZ: 2, EET: 2, EEST: 3, MSK: 3, JST: 9 },
  ...{ AWST: 8, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
  ...{ EST: -5, EDT: -4, CDT: -5, MST: -7, MDT: -6, PST: -8, PDT: -7, AKST: -9, AKDT: -8, HST: -10 },
};
const ABBREVIATION = new RegExp(`\\b(${Object.keys(ABBREVIATIONS).slice(3).join('|')}|CST|IST|BST)\\b`);
const OFFSET = /^(?:UTC|GMT)? ?([+\-−]) ?(\d\d?)(?::?(\d\d))?$/i;
const OFFSET_INSIDE = /(?<![a-z])(?:UTC|GMT) ?[+\-−] ?\d\d?(?::?\d\d)?(?![\d.,]\d)|(?<![\w:])[+-]\d\d:?\d\d\b/gi;
const UTC_INSIDE = /(?<![A-Za-z])(UTC|GMT|[Uu]tc|[Gg]mt)(?![a-z]| ?\d)|[a-z](Utc|UTC)\b/;
/** Windows names a zone by its offset in winter, as in "(UTC+01:00) Amsterdam". */
const WINDOWS_ZONE = /\((UTC|GMT)[+-]\d\d:\d\d\) \p{Lu}/u;
const IANA = /\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)(?:\/[\w+-]+){1,2}/;

/** In milliseconds; undefined unless the text is an offset, or an abbreviation that can mean only one. */
export function offsetIn(text: string): number | undefined {
  const [, sign, hours = '', minutes = '00'] = OFFSET.exec(text) ?? [];
  if (sign) return offsetMs(`${sign === '+' ? '+' : '-'}${hours.padStart(2, '0')}${minutes}`);
  const name = text.toUpperCase();
  return Object.hasOwn(ABBREVIATIONS, name) ? (ABBREVIATIONS[name] ?? 0) * HOUR_MS : undefined;
}

const offsetName = (offset: number): string =>
  offset === 0 ? 'UTC' : `${offset < 0 ? '-' : '+'}${iso(Math.abs(offset)).slice(11, 16)}`;

/** The zone that a heading or a title names, as `tz` would. */
export function zoneIn(text: string): string | undefined {
  const start = text.slice(0, 500);
  const named = IANA.exec(start)?.[0];
  if (named || WINDOWS_ZONE.test(start)) return named;
  const [offset, rival] = new Set(start.match(OFFSET_INSIDE)?.map(offsetIn));
  if (offset !== undefined) return rival === undefined ? offsetName(offset) : undefined;
  return UTC_INSIDE.test(start) && !ABBREVIATION.test(start) && !/local/i.test(start) ? 'UTC' : undefined;
}

/** The same for a cell in a column of zones. */
export function zoneInCell(cell: string): string | undefined {
  const offset = offsetIn(cell.replace(/^\d\d?$/, '+$&'));
  return offset === undefined ? zoneIn(cell) : offsetName(offset);
}

/** Whether it speaks of a zone and leaves the offset open: "CET" may follow summer time or not, and "GMT/BST" does. */
export function leavesZoneOpen(text: string): boolean {
  const start = text.slice(0, 500);
  return ABBREVIATION.test(start) || start.match(OFFSET_INSIDE) !== null;
}
