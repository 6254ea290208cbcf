import * as format from '../format.ts';
import type { Tone } from '../parts.tsx';
import type { Alarm, AlarmRule } from '../types.ts';

export const TONES: Record<Alarm['severity'], Tone> = { info: 'busy', warning: 'warn', critical: 'bad' };

export function conditionText(condition: Alarm['condition']): string {
  const { metric, above, below, clearAt, equals, error, silent, offline, spoolAbove } = condition;
  const clearing = clearAt === undefined ? '' : `, clears at ${format.value(clearAt)}`;
  const lasting = condition.for ? ` for ${condition.for}` : '';
  if (above !== undefined) return `${metric} above ${format.value(above)}${lasting}${clearing}`;
  if (below !== undefined) return `${metric} below ${format.value(below)}${lasting}${clearing}`;
  if (equals !== undefined) return `${metric} equals ${JSON.stringify(equals)}${lasting}`;
  if (error !== undefined) return error === '*' ? 'any error' : `error ${error}`;
  if (silent || offline) return `${metric ? `${metric} ` : ''}${silent ? 'silent' : 'offline'}${lasting}`;
  return spoolAbove === undefined ? 'losing records' : `spool over ${spoolAbove}% full`;
}

export const duringText = ({ during }: AlarmRule): string | undefined =>
  during && `only ${[...(during.days ?? []), ...(during.hours ?? [])].join(', ')} in ${during.tz}`;

export function scopeText({ device, gateway, tag, kind }: AlarmRule): string {
  const all = ['offline', 'losingRecords', 'spoolAbove'].includes(kind) ? 'all gateways' : 'all devices';
  return device ?? (tag ? `tag ${tag}` : gateway ? `gateway ${gateway}` : all);
}

type Extent = Pick<Alarm, 'startedAt' | 'endedAt' | 'worst' | 'count'>;

export function lengthText({ startedAt, endedAt }: Extent): string {
  return format.span(Math.max(0, (endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt)) / 1000);
}

export function worstText({ worst, count }: Extent, unit?: string | null): string {
  if (count !== null) return `${format.count(count)} ×`;
  return worst === null ? '' : `${format.value(worst)} ${unit ?? ''}`;
}
