// The devices that an import goes to.

import { UserError } from '../base/errors.ts';
import { groupBy } from '../base/group-by.ts';
import { firstCalculated } from '../calculations/calculations.ts';
import { deviceId, deviceName } from '../contract/names.ts';
import { fitDeviceName, fitLabel } from '../devices/fitted-names.ts';
import { KnownPeers, MAX_DEVICES_PER_GATEWAY } from '../devices/known-peers.ts';
import { boundedUnitsSql } from '../devices/units.ts';
import { type Database, jsonb, rows } from '../platform/database.ts';
import type { Series } from '../storage/reading.ts';
import { findSeries, named } from '../storage/series.ts';
import { Catalog } from '../storage/write/catalog.ts';
import { option } from './files/messages.ts';
import type { FileSeries } from './files/values/file-series.ts';
import type { ImportOptions } from './import-options.ts';

/** One device, or those of a gateway that the file names. `add` makes it, once the file has given something to store. */
export type Target = { kind: 'device' | 'gateway'; id: string; add?(): Promise<unknown> };

export function checkTarget({ kind }: Target, { deviceColumn }: ImportOptions): void {
  if (kind === 'gateway' && deviceColumn === undefined)
    throw new UserError(
      `an import to a gateway needs ${option('deviceColumn')}, the column that names each row's device`,
    );
  if (kind === 'device' && deviceColumn !== undefined)
    throw new UserError(
      'deviceColumn makes the devices of a gateway; use POST /gateways/:id/import, or --gateway for --device',
    );
}

/** `name` is the device's in the file. */
export const idIn = ({ kind, id }: Target, name: string): string =>
  kind === 'device' ? id : deviceId(id, fitDeviceName(name));

export async function storedUnits(db: Database, target: Target, all: FileSeries[]): Promise<Map<FileSeries, string>> {
  const found = await rows<{ n: number; unit: string }>(
    db,
    `SELECT n, unit FROM unnest($1::text[], $2::text[]) WITH ORDINALITY w (id, metric, n)
     JOIN (SELECT id, metric, unit FROM device, jsonb_each_text(units) u (metric, unit) WHERE id = ANY ($1)) d
       USING (id, metric)`,
    all.map(({ device }) => idIn(target, device)),
    all.map(({ metric }) => metric),
  );
  return new Map(found.map(({ n, unit }) => [all[n - 1] as FileSeries, unit]));
}

async function checkRoom(db: Database, gateway: string, ids: string[]): Promise<void> {
  const others = await db.prisma.device.count({ where: { gatewayId: gateway } });
  const known = await rows(db, 'SELECT FROM device WHERE id = ANY ($1)', ids);
  if (others + ids.length - known.length > MAX_DEVICES_PER_GATEWAY)
    throw new UserError(
      `the file names ${ids.length} devices, and a gateway can have ${MAX_DEVICES_PER_GATEWAY} in all`,
    );
}

/** What a device or its user has said stays. */
async function describeDevices(db: Database, target: Target, all: FileSeries[]): Promise<void> {
  const described = [...groupBy(all, ({ device }) => device)].map(([name, series]) => {
    const id = idIn(target, name);
    const units = Object.fromEntries(
      series.flatMap(({ metric, unit, hasNumbers }) => (unit && hasNumbers ? [[metric, unit]] : [])),
    );
    return { id, units, label: name && name !== deviceName(id) ? fitLabel(name) : null };
  });
  await db.query(
    `UPDATE device d SET label = coalesce(d.label, n.label),
       units = ${boundedUnitsSql('n.units || d.units', 'd.units')}
     FROM jsonb_to_recordset($1) AS n (id text, units jsonb, label text)
     WHERE d.id = n.id AND (n.label IS NOT NULL OR n.units <> '{}')`,
    [jsonb(described)],
  );
}

/**
 * Each series, by its number in the file; none where a device has too many. A dry run makes nothing, and
 * gives what does not exist the ids 0.
 */
export async function placeSeries(
  db: Database,
  target: Target,
  all: FileSeries[],
  dryRun: boolean,
): Promise<Map<number, Series>> {
  const wanted = all.map(({ device, metric }) => named(idIn(target, device), metric));
  const numbered = (list: Series[]): [number, Series][] => list.map((one, n) => [all[n]?.index as number, one]);
  const devices = new Set(wanted.map(({ device }) => device));
  if (target.kind === 'gateway') await checkRoom(db, target.id, [...devices]);
  const calculated = await firstCalculated(db, wanted);
  if (calculated)
    throw new UserError(
      `${calculated.metric} of ${calculated.device} is calculated; import its inputs, or give another metric`,
    );
  if (dryRun) return new Map(numbered(await findSeries(db, wanted)));
  if (all.length > 0) await target.add?.();
  if (target.kind === 'gateway') {
    const [refused] = (await new KnownPeers(db).admit({ gateways: new Set(), devices })).devices;
    if (refused) throw new UserError(`${refused} cannot be made: its gateway is full, or has been deleted`);
  }
  await new Catalog(db).fillIn(wanted);
  await describeDevices(db, target, all);
  return new Map(numbered(wanted).filter(([, { series }]) => series > 0));
}
