import type { JSX } from 'preact';
import { type Address, amend } from '../address.ts';
import * as format from '../format.ts';
import { Choice, Empty } from '../parts.tsx';

const MINUTE = 60_000;
const RANGES: Record<string, number> = {
  '5m': 5 * MINUTE,
  '1h': 60 * MINUTE,
  '24h': 1440 * MINUTE,
  '7d': 10_080 * MINUTE,
  '30d': 43_200 * MINUTE,
  '365d': 525_600 * MINUTE,
};

/** An interval, and how to ask for it: one that ends now moves on by itself. */
export interface Window {
  from: number;
  to: number;
  asked: { from: string; to?: string };
}

export function windowOf({ range = '1h', from, to }: Address['query']): Window {
  if (from && to) return { from: Number(from), to: Number(to), asked: { from, to } };
  return { from: Date.now() - (RANGES[range] ?? 60 * MINUTE), to: Date.now(), asked: { from: `-${range}` } };
}

export function zoom(from: number, to: number): void {
  amend({ from: `${Math.floor(Math.max(1, from))}`, to: `${Math.ceil(Math.max(to, from + 5000))}` });
}

/** For a range without readings: it leads to the latest, which for an imported file may be years back. */
export function NoReadings({ latest }: { latest: number }): JSX.Element {
  return (
    <Empty>
      No readings in this range.{' '}
      <button type="button" onClick={() => zoom(latest - 10_080 * MINUTE, latest + MINUTE)}>
        Show the week up to {format.day(latest)}
      </button>
    </Empty>
  );
}

export function RangeControls({ shown, hint }: { shown: Window; hint?: string }): JSX.Element {
  const quarter = (shown.to - shown.from) / 4;
  return (
    <>
      <Choice
        label="Range"
        options={Object.keys(RANGES)}
        chosen={shown.asked.to ? undefined : shown.asked.from.slice(1)}
        choose={(range) => amend({ range, from: undefined, to: undefined })}
      />
      <button type="button" onClick={() => zoom(shown.from + 2 * quarter, shown.to)}>
        Zoom in
      </button>
      <button type="button" onClick={() => zoom(shown.from - 4 * quarter, shown.to)}>
        Zoom out
      </button>
      <span class="muted">
        {hint ??
          (shown.asked.to
            ? `${format.moment(shown.from)} to ${format.moment(shown.to)}`
            : 'Drag across a chart to zoom')}
      </span>
    </>
  );
}
