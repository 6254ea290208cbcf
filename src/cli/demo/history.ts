import { siloWeight } from '../../../edge/simulated/load-cell.ts';
import { meter } from '../../../edge/simulated/modbus-slave.ts';
import { soilMoisture } from '../../../edge/simulated/soil-board.ts';
import { pump } from '../../../edge/simulated/usb2x-adapter.ts';
import { DAY_MS } from '../../base/duration.ts';
import { KnownPeers } from '../../devices/known-peers.ts';
import type { Database } from '../../platform/database.ts';
import { named } from '../../storage/series.ts';
import { Catalog } from '../../storage/write/catalog.ts';
import { storeHistory } from '../../storage/write/history.ts';

const DAYS = 3;
const STEP_MS = 97_000;
const CURVES: Record<string, Record<string, (time: number) => number>> = {
  'demo.soil-1': { moisture: soilMoisture },
  'demo.pump': pump,
  'demo.silo': { weight: siloWeight },
  'demo.meter': meter,
};

/** Fills the charts of a new demo, and says in each device's label that their past is made up. */
export async function addSimulatedHistory(db: Database): Promise<void> {
  const start = Date.now() - DAYS * DAY_MS;
  const times = Array.from({ length: Math.floor((DAYS * DAY_MS) / STEP_MS) }, (_, step) => start + step * STEP_MS);
  const readings = Object.entries(CURVES).flatMap(([device, curves]) =>
    Object.entries(curves).map(([metric, curve]) => ({
      ...named(device, metric),
      ...{ times, ords: times.map(() => 0), values: times.map((time) => curve(time)) },
    })),
  );
  await new KnownPeers(db).admit({ gateways: new Set(), devices: new Set(Object.keys(CURVES)) });
  await new Catalog(db).fillIn(readings);
  await storeHistory(db, readings, Date.now());
  const data = { label: 'simulated history', tags: ['simulated'] };
  await db.prisma.device.updateMany({ where: { id: { in: Object.keys(CURVES) } }, data });
}
