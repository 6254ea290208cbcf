import type { JSX } from 'preact';
import * as format from '../format.ts';
import { Badge, type Tone } from '../parts.tsx';
import type { Batch, Command } from '../types.ts';

/** Of commands, batches and runs. */
const TONES: Record<string, Tone> = {
  sent: 'busy',
  acknowledged: 'busy',
  running: 'busy',
  succeeded: 'good',
  failed: 'bad',
  stopped: 'bad',
  refused: 'bad',
  unknown: 'warn',
  missed: 'warn',
  held: 'warn',
  skipped: 'warn',
};

export const Status = ({ of }: { of: string }): JSX.Element => <Badge tone={TONES[of] ?? 'plain'}>{of}</Badge>;

export const Counts = ({ of }: { of: Partial<Batch['counts']> }): JSX.Element => (
  <span class="row">
    {Object.entries(of)
      .filter(([, count]) => count > 0)
      .map(([status, count]) => (
        <Badge key={status} tone={TONES[status] ?? 'plain'}>
          {format.count(count)} {status}
        </Badge>
      ))}
  </span>
);

export const commandText = ({ name, params }: Pick<Command, 'name' | 'params'>): string =>
  name === 'set' && 'metric' in params
    ? `set ${params.metric} to ${params.value}`
    : `${name} ${format.fields(params)}`.trim();

export function selectionText({
  device,
  gateway,
  tag,
  customer,
}: Pick<Batch, 'device' | 'gateway' | 'tag' | 'customer'>): string {
  const listed = (names: string | string[]): string => {
    const all = [names].flat();
    return all.slice(0, 3).join(', ') + (all.length > 3 ? ` and ${all.length - 3} more` : '');
  };
  const parts = [device && listed(device), gateway && `gateway ${listed(gateway)}`, tag && `tag ${listed(tag)}`];
  return (parts.filter(Boolean).join('; ') || 'all devices') + (customer ? ` of ${customer}` : '');
}
