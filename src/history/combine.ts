// One point for each bucket and metric, from those of several devices.
import { UserError } from '../base/errors.ts';
import { groupBy } from '../base/group-by.ts';
import { usualSpelling } from '../base/units.ts';
import type { Described } from '../devices/units.ts';
import { tidy } from '../protocols/expressions/operators.ts';
import { FLAGS } from './meter/steps.ts';
import type { Point } from './series.ts';

const sumOf = (all: number[]): number => all.reduce((sum, one) => tidy(sum + one, Math.abs(sum) + Math.abs(one)));

export const COMBINATIONS = {
  sum: sumOf,
  avg: (all: number[]): number => sumOf(all) / all.length,
  min: (all: number[]): number => all.reduce((a, b) => Math.min(a, b)),
  max: (all: number[]): number => all.reduce((a, b) => Math.max(a, b)),
};
export type Combination = keyof typeof COMBINATIONS;

const FIGURES = ['min', 'max', 'avg', 'sum', 'first', 'last', 'increase', 'timeWeightedAvg'] as const;

/** Each figure is that of the devices which have it. The points have no device. */
export function combinePoints(points: Point[], how: Combination): Point[] {
  const combined = [...groupBy(points, ({ time, metric }) => `${time} ${metric}`).values()].map((own) => {
    const point: Point = { ...(own[0] as Point), device: '', count: sumOf(own.map(({ count }) => count)) };
    point.devices = own.filter(({ count, increase }) => count > 0 || increase != null).length;
    for (const key of FIGURES.filter((one) => one in point)) {
      const figures = own.flatMap((one) => one[key] ?? []);
      point[key] = figures.length > 0 ? COMBINATIONS[how](figures) : null;
    }
    point.flags &&= FLAGS.filter((flag) => own.some(({ flags }) => flags?.includes(flag)));
    return point;
  });
  return combined.sort((a, b) => a.time - b.time || (a.metric > b.metric ? 1 : -1));
}

export function requireOneUnit(all: Described[]): void {
  for (const [metric, own] of groupBy(all, (one) => one.metric)) {
    const [first, ...others] = own.flatMap(({ device, unit }) => (unit ? { device, unit: usualSpelling(unit) } : []));
    const odd = others.find(({ unit }) => unit !== first?.unit);
    if (first && odd)
      throw new UserError(
        `combine: ${metric} is in ${first.unit} on ${first.device}, and in ${odd.unit} on ${odd.device}; a calculation can convert it`,
      );
  }
}
