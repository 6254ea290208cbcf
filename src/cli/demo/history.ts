import { siloWeight } from '../../../edge/simulated/load-cell.ts';
import { meter } from '../../../edge/simulated/modbus-slave.ts';
import { soilMoisture } from '../../../edge/simulated/soil-board.ts';
import { pump } from '../../../edge/simulated/usb2x-adapter.ts';
import { DAY_MS } from '../../base/duration.ts';
import { KnownPeers } from '../../devices/known-peers.ts';
import type { Database } from '../../platform/database.ts';
import { SeriesIds } from '../../storage/series-ids.ts';
import { bySeries, storeReadings } from '../../storage/write-readings.ts';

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
    Object.entries(curves).flatMap(([metric, curve]) =>
      times.map((time) => ({ device, metric, time, value: curve(time), series: 0, ord: 0 })),
    ),
  );
  await new KnownPeers(db).admit({ gateways: new Set(), devices: new Set(Object.keys(CURVES)) });
  await new SeriesIds(db).fillIn(readings);
  await storeReadings(db, bySeries(readings), 'rows', Date.now());
  const data = { label: 'simulated history', tags: ['simulated'] };
  await db.prisma.device.updateMany({ where: { id: { in: Object.keys(CURVES) } }, data });
}
