import type { JSX } from 'preact';
import { useMemo, useRef } from 'preact/hooks';
import type uPlot from 'uplot';
import { TONES } from '../alarms/alarm-words.ts';
import * as format from '../format.ts';
import type { Alarm, Series } from '../types.ts';
import { LONE_POINTS, withBreaks } from './plot-lines.ts';
import { color, usePlot } from './use-plot.ts';

interface PlotProps {
  name: string;
  series: Series;
  /** In milliseconds. */
  from: number;
  to: number;
  /** The line is broken where nothing came for this long. */
  silenceMs: number;
  alarms: Alarm[];
  marked?: Record<'from' | 'to', number>;
  /** Hears of a range that was dragged across. */
  zoom(from: number, to: number): void;
}

function columnsOf({ items, bucket }: Series, silenceMs: number): uPlot.AlignedData {
  const rows = withBreaks(items, bucket, silenceMs).map(([time, item]) =>
    item ? [time, item.avg, item.min, item.max] : [time, null, null, null],
  );
  return [0, 1, 2, 3].map((column) => rows.map((row) => row[column])) as uPlot.AlignedData;
}

/** Without an end, it lasts until now. */
type Band = [from: number, to: number | undefined, tone: string];

/** Behind the lines, and wide enough to be seen however short one is. */
function drawBands(chart: uPlot, bands: Band[]): void {
  const { ctx, bbox } = chart;
  const place = (time = Date.now()): number =>
    Math.min(bbox.left + bbox.width, Math.max(bbox.left, chart.valToPos(time, 'x', true)));
  ctx.save();
  ctx.globalAlpha = 0.16;
  for (const [from, to, tone] of bands) {
    ctx.fillStyle = color(tone);
    ctx.fillRect(place(from), bbox.top, Math.max(2 * devicePixelRatio, place(to) - place(from)), bbox.height);
  }
  ctx.restore();
}

/** The mean as a line, in a band from the least to the greatest value. */
export function Plot({ name, series, silenceMs, alarms, marked, ...frame }: PlotProps): JSX.Element {
  const bands = alarms.map(
    ({ startedAt, endedAt, severity }): Band => [
      Date.parse(startedAt),
      endedAt ? Date.parse(endedAt) : undefined,
      TONES[severity],
    ],
  );
  if (marked) bands.push([marked.from, marked.to, 'accent']);
  const shaded = useRef(bands);
  shaded.current = bands;
  const element = usePlot({
    ...frame,
    height: 220,
    data: useMemo(() => columnsOf(series, silenceMs), [series, silenceMs, bands.join()]),
    options() {
      const value = (_: uPlot, figure: number | null): string => format.value(figure);
      const edge = { value, width: 0, stroke: color('band'), points: { show: false } };
      return {
        series: [
          { label: 'time', value: (_, time) => (time === null ? '–' : format.moment(time)) },
          { label: 'mean', value, stroke: color('accent'), width: 1.75, points: LONE_POINTS },
          { label: 'min', ...edge },
          { label: 'max', ...edge },
        ],
        bands: [{ series: [3, 2], fill: color('band') }],
        hooks: { drawAxes: [(self) => drawBands(self, shaded.current)] },
      };
    },
  });
  const more = alarms.length > 0 ? `, with ${format.counted(alarms.length, 'alarm')}` : '';
  return <div ref={element} class="plot" role="img" aria-label={`Chart of ${name}${more}`} />;
}
