import { DAY_MS } from '../../../base/duration.ts';
import { UserError } from '../../../base/errors.ts';
import type { Instant } from '../../../base/time.ts';
import type { Zone } from '../../../base/zone.ts';
import { isMetricName, METRIC_RULE } from '../../../contract/names.ts';
import { MAX_METRICS_PER_DEVICE } from '../../../storage/reading.ts';
import type { ImportOptions } from '../../import-options.ts';
import type { LaidRow } from '../layout/laid-rows.ts';
import type { Layout, Part } from '../layout/layout.ts';
import type { ValueColumn } from '../layout/value-columns.ts';
import type { Listener } from '../listener.ts';
import { option, placeOf, quoted } from '../messages.ts';
import type { Tally } from '../report.ts';
import { plain } from '../source/row.ts';
import { quantityIn } from './cell-values.ts';
import type { FileSeries } from './file-series.ts';
import { isMissingState, isMissingWord } from './missing-marks.ts';
import { LONGEST_DEVICE_NAME, type Survey } from './survey.ts';
import type { TableZone, Zones } from './table-zone.ts';
import { TimeReader } from './time-reader.ts';
import { bareDateOf } from './time-text.ts';
import { zoneInCell } from './zones.ts';

export interface CellReading {
  series: FileSeries;
  time: number;
  value: number | string;
}

/** What the tables of one file share. */
export interface Context {
  options: ImportOptions;
  survey: Survey;
  listener: Listener;
  tally: Tally;
  zones: Zones;
  tz: Zone | undefined;
}

type TimedPart = Part & TableZone & { times: TimeReader };

export const TOO_MANY_METRICS = `the device already has ${MAX_METRICS_PER_DEVICE} metrics`;

/** Names the rows of one device and, in the long form, of one metric. */
export const runOf = ({ device, named }: LaidRow): string => `${device.slice(0, 256)}\n${named.slice(0, 256)}`;

/** Turns the rows of one table into readings. */
export class TableReader {
  readonly layout: Layout;
  readonly #context: Context;
  readonly #parts: TimedPart[];
  #usedOwnZone = false;
  /** A column of zones seldom changes. */
  #lastZone: { cell: string; zone?: Zone } = { cell: '' };

  constructor(layout: Layout, context: Context) {
    [this.layout, this.#context] = [layout, context];
    const { survey, zones, tz, tally, listener } = context;
    this.#parts = layout.parts.map((part) => ({
      ...part,
      ...zones.ofTable(layout.table.header, part.stamp.columns, tz),
      times: new TimeReader({
        order: survey.order,
        compact: part.stamp.compact,
        zoneGiven: Boolean(tz),
        horizon: context.options.clock.horizon(),
        dayEnds: part.stamp.columns.length > 1,
      }),
    }));
    tally.table(layout);
    for (const { stamp } of layout.parts) if (stamp.doubt) listener.warning(stamp.doubt);
    for (const column of layout.carried)
      listener.warning(
        `an empty cell under ${quoted(layout.table.header.names[column] ?? '')} was taken to repeat the name above it`,
      );
  }

  read(laid: LaidRow): CellReading[] {
    const { row, device } = laid;
    const readings: CellReading[] = [];
    for (const part of this.#parts) {
      const stamp = part.stamp.textOf(row.cells);
      if (!stamp && part.values.every(({ index }) => !row.cells[index]?.trim())) continue;
      const when = this.#timeOf(laid, part, stamp);
      const reason = 'reason' in when ? when.reason : this.#problemOf(row.cells, device);
      if (reason !== undefined) this.#context.listener.badRow(row, reason);
      if (reason !== undefined || 'reason' in when) continue;
      for (const column of part.values) {
        if (column.index >= row.cells.length) break;
        const read = this.#valueOf(laid, column);
        if (!read) continue;
        const own = column.clock ? this.#timeInDay(laid, part, stamp, when.time, column) : when;
        if ('reason' in own) this.#context.listener.badRow(row, own.reason);
        else readings.push({ series: read.series, time: own.time, value: read.value });
      }
    }
    return readings;
  }

  end(): void {
    const { listener, tally } = this.#context;
    for (const { times, zone, remark } of this.#parts) {
      const twice = times.unsettled();
      if (twice)
        listener.warning(
          `${quoted(twice)} occurs twice as the clocks go back, and the rows do not show which it is; the first was taken`,
        );
      if (times.endOfDay)
        listener.warning(`${quoted(times.endOfDay)} follows that day's last rows, and was taken for its end`);
      if (times.localTimes === 0 || !this.#usedOwnZone) continue;
      tally.zone(zone.name);
      if (remark) listener.warning(remark);
    }
  }

  #timeOf(laid: LaidRow, { times, zone, isUnknown }: TimedPart, stamp: string, kind = ''): Instant {
    const { zones, tz, tally } = this.#context;
    const cell = this.layout.zone === undefined ? '' : plain(laid.row.cells[this.layout.zone]).slice(0, 100);
    if (cell !== this.#lastZone.cell) this.#lastZone = { cell, zone: zones.named(zoneInCell(cell) ?? '') };
    const named = this.#lastZone.zone;
    if (cell && !named && !tz)
      return { reason: `${quoted(cell)} does not tell the offset; name the zone with ${option('tz')}` };
    if (named) tally.zone(named.name);
    else this.#usedOwnZone = true;
    const before = times.localTimes;
    const instant = times.read(stamp, kind + runOf(laid), named ?? zone);
    if (isUnknown && !named && times.localTimes > before)
      throw new UserError(
        `${placeOf(laid.row)}: ${quoted(stamp)} has no offset, and the file names no time zone; give ${option('tz')} as a name like Europe/Berlin, or as UTC`,
      );
    return instant;
  }

  /** Where a row has as many periods as a day of 23 or 25 hours, they are counted from its start, and not by the clock. */
  #timeInDay(laid: LaidRow, part: TimedPart, stamp: string, dayStart: number, { clock, period }: ValueColumn): Instant {
    if (period) {
      const { zone, values } = part;
      const dayMs = zone.firstReaching(zone.wallTime(dayStart) + DAY_MS) - dayStart;
      const filled = values.findLastIndex(({ index }) => !this.#isMissing(plain(laid.row.cells[index]), undefined)) + 1;
      if (dayMs !== DAY_MS && filled * period.ms === dayMs) return { time: dayStart + period.place * period.ms };
      if (period.place * period.ms >= DAY_MS) return { reason: `${quoted(stamp)} has no period ${period.place + 1}` };
    }
    return this.#timeOf(laid, part, `${bareDateOf(stamp) ?? stamp} ${clock}`, 'clock');
  }

  #problemOf(cells: string[], device: string): string | undefined {
    const { headed } = this.layout;
    if (cells.some((cell, column) => !headed[column] && cell.trim()))
      return 'a cell stands under no heading; is there a separator too many?';
    if (this.layout.device === undefined || (device && device.length <= LONGEST_DEVICE_NAME)) return undefined;
    return `a device's name must be 1 to ${LONGEST_DEVICE_NAME} characters`;
  }

  #isMissing(cell: string, series: FileSeries | undefined): boolean {
    const { options, survey } = this.#context;
    const { literal, states, metric } = this.layout;
    if (survey.marks.has(cell, literal)) return true;
    if (literal || options.keepText) return false;
    if (options.missing && survey.marks.isGiven(quantityIn(cell)?.number ?? cell)) return true;
    return (
      (series?.hasNumbers === true && isMissingWord(cell)) || (states && metric.length > 0 && isMissingState(cell))
    );
  }

  #valueOf(
    { row, device, named }: LaidRow,
    { index, name, unit: headed = '' }: ValueColumn,
  ): Pick<CellReading, 'series' | 'value'> | undefined {
    const { survey, listener, tally, options } = this.#context;
    const [cell, metric] = [plain(row.cells[index]), named + name];
    const series = survey.series.get(device, metric);
    if (this.#isMissing(cell, series)) return void tally.missing(cell);
    if (!series) return void listener.badRow(row, isMetricName(metric) ? TOO_MANY_METRICS : METRIC_RULE);
    const unit = this.layout.unit === undefined ? '' : plain(row.cells[this.layout.unit]);
    // Guarded text keeps the spaces at its end.
    const written = cell.startsWith("'") ? (row.cells[index] ?? '') : cell;
    const read = series.read(written, row.numeric?.[index] ? 'point' : survey.mark, unit || headed);
    if ('reason' in read) return void listener.badRow(row, `${metric}: ${read.reason}`);
    if (!options.missing?.includes('none') && !this.layout.literal && series.isStray(read.value))
      return void listener.badRow(
        row,
        `${metric}: ${cell} lies far from all other values, and may stand for no reading; give ${option('missing', cell)}, or ${option('missing', 'none')} to store it`,
      );
    return { series, value: read.value };
  }
}
