import { ConfigError, under } from '../config-error.ts';
import { compilePoints, type PointLayout } from './point-layout.ts';
import type { Slave } from './slave.ts';
import type { Model } from './sunspec.ts';

/** A layout in its place on a device. */
export interface Area {
  layout: PointLayout;
  base: number;
  length: number;
  suffix: string;
  /** The id of the model that it is. */
  model?: number;
}

/** The register maps that describe a device: its own, and those of its models wherever they turn out to lie. */
export class Areas {
  readonly own: Area;
  readonly modelLayouts: PointLayout[];
  readonly #byId = new Map<number, PointLayout>();

  constructor({ options }: Slave) {
    const { format, models } = options;
    if (Boolean(format) !== models.length > 0)
      throw new ConfigError([format ? 'format' : 'models'], 'format: sunspec and models go together');
    this.own = { layout: compilePoints(options, options, false), base: 0, length: 65_536, suffix: '' };
    this.modelLayouts = models.map((keys, index) => under(['models', index], () => compilePoints(keys, options, true)));
    for (const [index, { id }] of models.entries())
      for (const each of id) if (!this.#byId.has(each)) this.#byId.set(each, this.modelLayouts[index] as PointLayout);
  }

  get layouts(): PointLayout[] {
    return [this.own.layout, ...this.modelLayouts];
  }

  /** The described models of a chain. One that has a metric of an earlier one gets `-2` behind its names, and so on. */
  of(chain: Model[]): Area[] {
    const uses = new Map<string, number>();
    return chain.flatMap(({ id, start, length }) => {
      const layout = this.#byId.get(id);
      if (!layout) return [];
      const names = layout.outputs.flatMap(({ name, isMetric }) => (isMetric ? [name] : []));
      const number = 1 + Math.max(0, ...names.map((name) => uses.get(name) ?? 0));
      for (const name of names) uses.set(name, number);
      return [{ layout, base: start, length, suffix: number > 1 ? `-${number}` : '', model: id }];
    });
  }
}
