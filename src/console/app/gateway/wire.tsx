import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { gatewayPath, queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Choice, Figures, Loaded, Notice, Table } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Frame, Gateway, Page } from '../types.ts';

const FILTERS: Record<string, string | undefined> = { all: undefined, good: 'true', rejected: 'false' };
const REASONS: Record<string, string> = {
  noise: 'bytes outside any frame',
  checksum: 'the checksum is wrong',
  incomplete: 'it began and never ended',
  unmatched: 'a good frame that no device of the link describes',
  overflow: 'longer than the buffer',
};

function meaningOf({ meaning }: Frame): string {
  try {
    return format.fields(JSON.parse(meaning ?? 'null'));
  } catch {
    return meaning ?? '';
  }
}

function asText(hex: string): string {
  const letterOf = (code: number): string => (code >= 32 && code < 127 ? String.fromCharCode(code) : '·');
  return hex.replace(/../g, (byte) => letterOf(Number.parseInt(byte, 16)));
}

/** What the latest traffic suggests is wrong. */
function diagnosis(frames: Frame[]): string | undefined {
  const latest = frames.slice(0, 30);
  const heard = latest.filter(({ direction }) => direction === 'in');
  if (latest.length >= 3 && heard.length === 0)
    return 'Requests go out and nothing comes back. Check power, wiring, address and baud rate.';
  const garbled = heard.filter(({ reason }) => reason && reason !== 'unmatched');
  return garbled.length > 0.8 * heard.length
    ? 'Bytes arrive but make no frames. That is how a wrong baud rate, parity or driver looks.'
    : undefined;
}

function row(frame: Frame, index: number): [string, ...(JSX.Element | string)[]] {
  const { time, direction, bytes, reason } = frame;
  return [
    `${index}`,
    format.clock(time),
    direction === 'in' ? '← in' : '→ out',
    <code key="hex" class="hex">
      {bytes.replace(/..\B/g, '$& ')}
    </code>,
    <code key="text" class="muted">
      {asText(bytes)}
    </code>,
    <>
      {reason && (
        <>
          <Badge tone={reason === 'unmatched' ? 'warn' : 'bad'}>{reason}</Badge> {REASONS[reason]}{' '}
        </>
      )}
      <code>{meaningOf(frame)}</code>
    </>,
  ];
}

export function Wire({ gateway, link }: { gateway: string; link: string }): JSX.Element {
  const [filter, setFilter] = useState('all');
  const [paused, setPaused] = useState(false);
  const path = `${gatewayPath(gateway)}/frames?${queryOf({ link, ok: FILTERS[filter], limit: 100 })}`;
  const frames = useResource<Page<Frame>>(path, { everyMs: paused ? 1e9 : 1000 });
  const state = useResource<Gateway>(gatewayPath(gateway), { everyMs: 2000 }).data?.links.find(
    ({ name }) => name === link,
  );
  const controls = (
    <span class="row">
      <Choice label="Frames" options={Object.keys(FILTERS)} chosen={filter} choose={setFilter} />
      <button type="button" onClick={() => setPaused(!paused)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
    </span>
  );
  return (
    <Card title={`Frames of the link ${link}${state ? ` (${state.address})` : ''}`} aside={controls}>
      {state && (
        <Figures
          of={{
            'Good frames': format.count(state.counters.framesOk),
            Rejected: format.count(state.counters.framesRejected),
            'Noise bytes': format.count(state.counters.noiseBytes),
            Timeouts: format.count(state.counters.timeouts),
            'Skipped polls': format.count(state.counters.pollsSkipped),
          }}
        />
      )}
      <Notice tone="bad">{state?.error}</Notice>
      <Loaded from={frames}>
        {({ items }) => (
          <>
            <Notice tone="warn">{filter === 'all' && diagnosis(items)}</Notice>
            <Table
              name="frames"
              head={['Time', 'Way', 'Hex', 'Text', 'Meaning']}
              rows={items.map(row)}
              empty="No such frames have passed on this link."
            />
          </>
        )}
      </Loaded>
    </Card>
  );
}
