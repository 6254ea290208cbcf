// What a calculation must meet before it is stored or tried.
import { UserError } from '../base/errors.ts';
import type { Models, Sql } from '../platform/database.ts';
import { isCounter, type Series } from '../storage/reading.ts';
import { findSeries, type SeriesName } from '../storage/series.ts';
import { type Formula, formulaOf } from './formula.ts';
import type { NewCalculation, Settings } from './settings.ts';
import { checkUnits } from './units.ts';

export interface Checked {
  formula: Formula;
  inputs: Series[];
  unit: string | undefined;
}

const shown = ({ device, metric }: SeriesName): string => `${metric.slice(0, 128)} of ${device.slice(0, 130)}`;

/** Goes from the result through the calculations that it takes, level by level. */
async function refuseCircle(models: Models, own: NewCalculation, customer: string | null): Promise<void> {
  const seen = new Set<string>();
  for (let level = [{ settings: own as Settings, way: [shown(own)], isOwn: true }]; level.length > 0; ) {
    const ways = new Map<string, string[]>();
    const inputs = level.flatMap(({ settings, way, isOwn }) =>
      Object.values(settings.inputs).filter((input) => {
        if (input.device === own.device && input.metric === own.metric)
          throw new UserError(`inputs: that would be a circle: ${[...way, shown(input)].join(' takes ')}`);
        if (!seen.has(shown(input))) ways.set(shown(input), [...way, isOwn ? shown(input) : 'another']);
        return !seen.has(shown(input)) && seen.add(shown(input));
      }),
    );
    const where = { deviceId: { in: [...new Set(inputs.map(({ device }) => device))] } };
    level = (await models.calculation.findMany({ where })).flatMap(({ deviceId, metric, settings, customerId }) => {
      const way = ways.get(shown({ device: deviceId, metric }));
      return way ? { settings: settings as Settings, way, isOwn: !customer || customerId === customer } : [];
    });
  }
}

/** With a `customer`, the devices of all others count as not there. */
export async function check(models: Models, sql: Sql, own: NewCalculation, customer: string | null): Promise<Checked> {
  const formula = formulaOf(own);
  await refuseCircle(models, own, customer);
  const inputs = await findSeries(
    sql,
    formula.names.map((name) => own.inputs[name] as SeriesName),
  );
  const devices = await models.device.findMany({
    where: { id: { in: inputs.map(({ device }) => device) }, customerId: customer ?? undefined },
  });
  const units = inputs.map(({ device, metric, series }, place) => {
    const found = devices.find(({ id }) => id === device);
    const unknown = found
      ? `${device} has no metric ${JSON.stringify(metric.slice(0, 128))}`
      : `there is no device ${JSON.stringify(device.slice(0, 130))}`;
    if (!found || series === 0 || isCounter(metric)) throw new UserError(`inputs.${formula.names[place]}: ${unknown}`);
    return new Map(Object.entries(found.units as Record<string, string>)).get(metric);
  });
  return { formula, inputs, unit: checkUnits(formula, units, own.unit) };
}
