import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { FIRMWARE } from '../../contract/firmware/registry.ts';
import { boundedUnitsSql } from '../../devices/units.ts';
import { jsonb, type Transaction } from '../../platform/database.ts';
import type { EventOf } from '../batch.ts';
import { supersedes } from './write-events.ts';

type FirmwareEvent = EventOf<'firmware'>;

const MAX_CONTROL_BYTES = 256 * 1024;

const REPORTED = `jsonb_to_recordset($1) AS n (id text, format text, silence int, label text, units jsonb,
  controls jsonb, address text, optimistic boolean, present boolean, announced timestamptz, seen timestamptz)`;
/** A hub's device has no login, nor has anyone at a broker whose operator manages those. */
const IS_NEW = `(t.format <> n.format AND NOT EXISTS (SELECT FROM login WHERE name = t.id))`;
const IS_NEWER = `(n.present IS NOT NULL AND ${supersedes('n.announced', 't.announced_at')})`;
const ANNOUNCED = '(coalesce(n.address, t.address), coalesce(n.optimistic, t.optimistic))';
const COMMON = `
  format = CASE WHEN ${IS_NEW} THEN n.format ELSE t.format END,
  silence_limit = CASE WHEN ${IS_NEW} THEN n.silence ELSE t.silence_limit END,
  present = CASE WHEN ${IS_NEWER} THEN n.present ELSE t.present END,
  announced_at = CASE WHEN ${IS_NEWER} THEN n.announced ELSE t.announced_at END`;

const UPDATE_DEVICES = `
  UPDATE device t SET ${COMMON}, label = CASE WHEN ${IS_NEW} THEN coalesce(t.label, n.label) ELSE t.label END,
    units = ${boundedUnitsSql('t.units || n.units', 't.units')}, (address, optimistic) = ${ANNOUNCED},
    controls = CASE WHEN octet_length((t.controls || n.controls)::text) <= ${MAX_CONTROL_BYTES} THEN t.controls || n.controls ELSE t.controls END
  FROM ${REPORTED} WHERE t.id = n.id AND (${IS_NEW} OR ${IS_NEWER} OR NOT t.units @> n.units
    OR t.controls || n.controls <> t.controls OR ${ANNOUNCED} IS DISTINCT FROM (t.address, t.optimistic))`;

const UPDATE_HUBS = `
  UPDATE gateway t SET ${COMMON}, optimistic = coalesce(n.optimistic, t.optimistic),
    last_seen = CASE WHEN n.seen IS NOT NULL AND ${supersedes('n.seen', 't.last_seen')} THEN n.seen ELSE t.last_seen END
  FROM ${REPORTED} WHERE t.id = n.id`;

/** One row for each device or hub, in which later events overrule earlier ones. */
function rowsOf(events: FirmwareEvent[]): string {
  const inOrder = events.toSorted((a, b) => a.time - b.time || a.seq - b.seq);
  const groups = groupBy(inOrder, ({ device, gateway }) => device ?? gateway);
  const list = [...groups].map(([id, reported]) => {
    const { format, label } = reported.at(-1) as FirmwareEvent;
    const announced = reported.findLast(({ present }) => present !== undefined);
    // A will is the broker's word, and no sign of life.
    const seen = reported.findLast(({ present }) => present !== false);
    return {
      id,
      format,
      label,
      silence: FIRMWARE[format].silenceLimit,
      units: Object.fromEntries(reported.flatMap(({ units }) => [...(units ?? [])])),
      controls: Object.fromEntries(reported.flatMap(({ controls }) => [...(controls ?? [])])),
      address: reported.findLast(({ address }) => address)?.address,
      optimistic: reported.findLast(({ optimistic }) => optimistic !== undefined)?.optimistic,
      present: announced?.present,
      announced: announced && iso(announced.time),
      seen: seen && iso(seen.time),
    };
  });
  return jsonb(list);
}

export async function writeFirmware(tx: Transaction, events: FirmwareEvent[]): Promise<void> {
  const [devices, hubs] = [events.filter(({ device }) => device), events.filter(({ device }) => !device)];
  if (hubs.length > 0) await tx.query(UPDATE_HUBS, [rowsOf(hubs)]);
  if (devices.length > 0) await tx.query(UPDATE_DEVICES, [rowsOf(devices)]);
}
