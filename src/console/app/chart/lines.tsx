import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import uPlot from 'uplot';
import * as format from '../format.ts';
import { LONE_POINTS } from './plot-lines.ts';
import { color, usePlot } from './use-plot.ts';

export type Line = { time: string; value: number }[];

/** A few lines by their names, over all the time that they take. */
export function Lines({ name, lines }: { name: string; lines: Record<string, Line> }): JSX.Element {
  const data = useMemo(
    () =>
      uPlot.join(
        Object.values(lines).map((line) => [line.map(({ time }) => Date.parse(time)), line.map(({ value }) => value)]),
      ),
    [lines],
  );
  const [first = 0, last = 0] = [data[0][0], data[0][data[0].length - 1]];
  const margin = Math.max(1000, (last - first) / 50);
  const element = usePlot({
    height: 220,
    from: first - margin,
    to: last + margin,
    data,
    shape: Object.keys(lines).join(),
    options: () => ({
      series: [
        { label: 'time', value: (_, time) => (time === null ? '–' : format.moment(time)) },
        ...Object.keys(lines).map(
          (label, place): uPlot.Series => ({
            label,
            value: (_, value) => format.value(value ?? null),
            stroke: color(`series-${place}`),
            width: 1.75,
            points: LONE_POINTS,
          }),
        ),
      ],
    }),
  });
  return <div ref={element} class="plot several" role="img" aria-label={name} />;
}
