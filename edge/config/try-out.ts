import { setImmediate as letLinksRun } from 'node:timers/promises';
import { messageOf } from '../../src/base/errors.ts';
import { Flaw } from '../../src/protocols/flaw.ts';
import { metricNames } from '../../src/protocols/metric-names.ts';
import { type Finding, findOverlaps } from '../../src/protocols/overlaps.ts';
import { hint, likelyMeant } from '../../src/protocols/suggest.ts';
import { AttachedDriver, type LinkDescription } from '../links/attached-driver.ts';
import { passingRecorder } from '../links/recorder.ts';
import { isModule } from './load-driver.ts';
import type { Origin } from './origin.ts';

function attach(link: LinkDescription, blame: Origin['blame']): AttachedDriver {
  try {
    link.driver.framing(link.options);
    return new AttachedDriver(link, passingRecorder());
  } catch (error) {
    if (!(error instanceof Flaw)) throw blame([], messageOf(error));
    const index = link.devices.findLastIndex(({ name }) => name === error.device);
    throw blame(index < 0 ? error.path : ['devices', index, ...error.path], messageOf(error));
  }
}

/** The rules under `report` for metrics that the device does not give. */
function idleRules({ options, report }: LinkDescription['devices'][number], own: string[]): Finding[] {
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
export async function tryOut(link: LinkDescription, { blame, doubt }: Origin): Promise<void> {
  const { devices } = attach(link, blame);
  if (isModule(link.driverName)) return;
  for (const [index, device] of link.devices.entries()) {
    await letLinksRun();
    const own = [...(devices[index]?.units.keys() ?? [])];
    for (const { path, message, certain } of [...findOverlaps(device.options as object), ...idleRules(device, own)]) {
      const mistake = blame(['devices', index, ...path], message);
      if (certain) throw mistake;
      doubt(mistake);
    }
  }
}
