import { setImmediate as letLinksRun } from 'node:timers/promises';
import { messageOf } from '../../src/base/errors.ts';
import { ConfigError } from '../../src/protocols/config-error.ts';
import { metricNames } from '../../src/protocols/metric-names.ts';
import { findOverlaps, type Overlap } from '../../src/protocols/overlaps.ts';
import { hint, likelyMeant } from '../../src/protocols/suggest.ts';
import { AttachedDriver, type LinkDescription } from '../links/attached-driver.ts';
import { passingRecorder } from '../links/recorder.ts';
import { isModule } from './load-driver.ts';
import type { Origin } from './origin.ts';

function attach(link: LinkDescription, errorAt: Origin['errorAt']): AttachedDriver {
  try {
    link.driver.framing(link.options);
    return new AttachedDriver(link, passingRecorder());
  } catch (error) {
    if (!(error instanceof ConfigError)) throw errorAt([], messageOf(error));
    const index = link.devices.findLastIndex(({ name }) => name === error.device);
    throw errorAt(index < 0 ? error.path : ['devices', index, ...error.path], messageOf(error));
  }
}

/** The rules under `report` for metrics that the device does not give. */
function idleRules({ options, report }: LinkDescription['devices'][number], own: string[]): Overlap[] {
  if (!report?.metrics) return [];
  const { has, written, open } = metricNames(options as object, own);
  return Object.keys(report.metrics)
    .filter((name) => !has(name) && (!open || likelyMeant(name, written)))
    .map((name) => ({
      path: ['report', 'metrics', name],
      message: `is no metric of this device${hint(name, written)}`,
      certain: !open,
    }));
}

/** Finds the mistakes in a link that only its driver, or its keys together, can show. */
export async function tryOut(link: LinkDescription, { errorAt, doubt }: Origin): Promise<void> {
  const { devices } = attach(link, errorAt);
  if (isModule(link.driverName)) return;
  for (const [index, device] of link.devices.entries()) {
    await letLinksRun();
    const own = [...(devices[index]?.units.keys() ?? [])];
    for (const { path, message, certain } of [...findOverlaps(device.options as object), ...idleRules(device, own)]) {
      const error = errorAt(['devices', index, ...path], message);
      if (certain) throw error;
      doubt(error);
    }
  }
}
