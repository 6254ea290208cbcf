import type uPlot from 'uplot';
import { DAY_MS, parseDuration } from '../../../base/duration.ts';

/** Fewer steps do not show a rhythm. */
const LEAST_STEPS = 5;

/** Each item at its time, and a null where the line breaks: after a silence that is long for this device, and for these items. */
export function withBreaks<Item extends { time: string }>(
  items: Item[],
  bucket: string,
  silenceMs: number,
): [number, Item | null][] {
  const times = items.map(({ time }) => Date.parse(time));
  const steps = times.map((time, index) => time - (times[index - 1] ?? time));
  const usual = steps.length > LEAST_STEPS ? [...steps].sort((a, b) => a - b)[steps.length >> 1] : 0;
  const bucketMs = bucket.endsWith('mo') ? Number.parseInt(bucket, 10) * 31 * DAY_MS : parseDuration(bucket) || 0;
  const longest = Math.max(silenceMs, 1.5 * bucketMs, 2.5 * (usual ?? 0));
  return items.flatMap((item, index): [number, Item | null][] => {
    const [time = 0, step = 0] = [times[index], steps[index]];
    return step > longest
      ? [
          [time - step + 1, null],
          [time, item],
        ]
      : [[time, item]];
  });
}

/** Where there is no room for all points, those are still drawn that have no neighbour for a line to lead to. */
export const LONE_POINTS: uPlot.Series.Points = {
  filter(chart, series, showsAll) {
    if (showsAll) return null;
    const known = [...(chart.data[series] ?? [])].flatMap((value, index) =>
      value === undefined ? [] : { value, index },
    );
    const isBreak = (place: number): boolean => (known[place]?.value ?? null) === null;
    return known.flatMap(({ index }, place) =>
      !isBreak(place) && isBreak(place - 1) && isBreak(place + 1) ? index : [],
    );
  },
};
