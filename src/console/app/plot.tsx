import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { TONES } from './alarm-words.ts';
import * as format from './format.ts';
import type { Alarm, Series } from './types.ts';

interface PlotProps {
  name: string;
  series: Series;
  /** In milliseconds. */
  from: number;
  to: number;
  /** The line is broken where nothing came for this long. */
  silenceMs: number;
  alarms: Alarm[];
  zoom(from: number, to: number): void;
}

const HEIGHT = 220;
const BUCKET_MS: Record<string, number> = {
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
  mo: 2_678_400_000,
};

function columnsOf({ items, bucket }: Series, silenceMs: number): uPlot.AlignedData {
  const longest = Math.max(silenceMs, 1.5 * Number.parseInt(bucket, 10) * (BUCKET_MS[bucket.replace(/\d+/, '')] ?? 0));
  const rows = items.flatMap(({ time, avg, min, max }, index) => {
    const [at, before] = [Date.parse(time), Date.parse(items[index - 1]?.time ?? time)];
    return [...(at - before > longest ? [[before + 1, null, null, null]] : []), [at, avg, min, max]];
  });
  return [0, 1, 2, 3].map((column) => rows.map((row) => row[column])) as uPlot.AlignedData;
}

/** Behind the lines, and wide enough to be seen however short an alarm was. */
function drawAlarms(chart: uPlot, alarms: Alarm[], color: (name: string) => string): void {
  const { ctx, bbox } = chart;
  const place = (time: string | null): number =>
    Math.min(
      bbox.left + bbox.width,
      Math.max(bbox.left, chart.valToPos(time ? Date.parse(time) : Date.now(), 'x', true)),
    );
  ctx.save();
  ctx.globalAlpha = 0.16;
  for (const { startedAt, endedAt, severity } of alarms) {
    ctx.fillStyle = color(TONES[severity]);
    ctx.fillRect(
      place(startedAt),
      bbox.top,
      Math.max(2 * devicePixelRatio, place(endedAt) - place(startedAt)),
      bbox.height,
    );
  }
  ctx.restore();
}

/** The mean as a line, in a band from the least to the greatest value. Dragging zooms. */
export function Plot(props: PlotProps): JSX.Element {
  const element = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const current = useRef(props);
  current.current = props;

  useEffect(() => {
    const parent = element.current as HTMLDivElement;
    const color = (name: string): string => getComputedStyle(parent).getPropertyValue(`--${name}`);
    const axis = {
      stroke: color('muted'),
      grid: { stroke: color('line'), width: 1 },
      ticks: { show: false },
      font: '12px system-ui',
    };
    const value = (_: uPlot, figure: number | null): string => format.value(figure);
    const edge = { value, width: 0, stroke: color('band'), points: { show: false } };
    const chart = new uPlot(
      {
        width: parent.clientWidth,
        height: HEIGHT,
        ms: 1,
        scales: { x: { range: () => [current.current.from, current.current.to] } },
        axes: [
          { ...axis, space: 80 },
          { ...axis, size: (_, labels) => 20 + 7 * Math.max(3, ...(labels ?? []).map(({ length }) => length)) },
        ],
        series: [
          { label: 'time', value: (_, time) => (time === null ? '–' : format.moment(time)) },
          { label: 'mean', value, stroke: color('accent'), width: 1.75 },
          { label: 'min', ...edge },
          { label: 'max', ...edge },
        ],
        bands: [{ series: [3, 2], fill: color('band') }],
        cursor: { y: false, drag: { setScale: false, dist: 8 } },
        hooks: {
          drawAxes: [(self) => drawAlarms(self, current.current.alarms, color)],
          setSelect: [
            (self) => {
              const { left, width } = self.select;
              if (width > 0) current.current.zoom(self.posToVal(left, 'x'), self.posToVal(left + width, 'x'));
              self.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
            },
          ],
        },
      },
      columnsOf(current.current.series, current.current.silenceMs),
      parent,
    );
    plot.current = chart;
    const observer = new ResizeObserver(() => chart.setSize({ width: parent.clientWidth, height: HEIGHT }));
    observer.observe(parent);
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, []);
  const { series, silenceMs, alarms, name } = props;
  const bands = alarms.map(({ startedAt, endedAt }) => startedAt + endedAt).join();
  useEffect(() => plot.current?.setData(columnsOf(series, silenceMs)), [series, silenceMs, bands]);

  const marked = alarms.length > 0 ? `, with ${format.counted(alarms.length, 'alarm')}` : '';
  return <div ref={element} class="plot" role="img" aria-label={`Chart of ${name}${marked}`} />;
}
