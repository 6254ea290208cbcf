import type { RefObject } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { useCell } from '../cell.ts';
import { theme } from '../theme.ts';

/** A colour of the theme, by its name. */
export const color = (name: string): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);

const LEAST_DRAG = 8;

interface Frame {
  height: number;
  /** In milliseconds. */
  from: number;
  to: number;
  zoom?(from: number, to: number): void;
  data: uPlot.AlignedData;
  /** It is made anew when this changes. */
  shape?: string;
  options(): Pick<uPlot.Options, 'series' | 'bands' | 'hooks' | 'scales'> & { timeAxis?: uPlot.Axis };
}

/** Keeps a chart over time in the element that gets the result. Dragging zooms. */
export function usePlot(frame: Frame): RefObject<HTMLDivElement | null> {
  const [element, plot, current] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null), useRef(frame)];
  current.current = frame;
  useEffect(() => {
    const parent = element.current as HTMLDivElement;
    const { height, data, options, zoom } = current.current;
    const { timeAxis, scales, hooks, ...own } = options();
    const axis = {
      stroke: color('muted'),
      grid: { stroke: color('line'), width: 1 },
      ticks: { show: false },
      font: '12px system-ui',
    };
    const select = (self: uPlot): void => {
      const { left, width } = self.select;
      if (width > 0) current.current.zoom?.(self.posToVal(left, 'x'), self.posToVal(left + width, 'x'));
      self.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    };
    const chart = new uPlot(
      {
        ...own,
        width: parent.clientWidth,
        height,
        ms: 1,
        scales: { ...scales, x: { range: () => [current.current.from, current.current.to] } },
        axes: [
          { ...axis, space: 80, ...timeAxis },
          { ...axis, size: (_, labels) => 20 + 7 * Math.max(3, ...(labels ?? []).map(({ length }) => length)) },
        ],
        cursor: { y: false, drag: { x: Boolean(zoom), setScale: false, dist: LEAST_DRAG } },
        hooks: { ...hooks, setSelect: [select] },
      },
      data,
      parent,
    );
    plot.current = chart;
    // uPlot hears only the mouse.
    let touched: number | undefined;
    chart.over.onpointerdown = ({ pointerType, offsetX }) => {
      touched = pointerType === 'touch' ? offsetX : undefined;
    };
    chart.over.onpointerup = ({ offsetX }) => {
      const [left, width] = [Math.min(touched ?? offsetX, offsetX), Math.abs(offsetX - (touched ?? offsetX))];
      if (zoom && width > LEAST_DRAG) chart.setSelect({ left, width, top: 0, height: 0 });
    };
    const observer = new ResizeObserver(() => chart.setSize({ width: parent.clientWidth, height }));
    observer.observe(parent);
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, [useCell(theme), frame.shape]);
  useEffect(() => plot.current?.setData(frame.data), [frame.data]);
  return element;
}
