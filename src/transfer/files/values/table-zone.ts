import { UserError } from '../../../base/errors.ts';
import { Zone } from '../../../base/zone.ts';
import type { Column } from '../layout/columns.ts';
import type { Header } from '../layout/header.ts';
import { option, placeOf, quoted } from '../messages.ts';
import { leavesZoneOpen, zoneIn } from './zones.ts';

/** The zone of a table's times that have no offset. `remark` is told if there are such times. */
export interface TableZone {
  zone: Zone;
  /** Nothing names it, so such a time cannot be read. */
  isUnknown?: boolean;
  remark?: string;
}

const MAX_ZONES = 1000;

/** Asking the calendar is slow, so a file's zones are each made once. */
export class Zones {
  readonly #known = new Map<string, Zone | undefined>();
  /** It holds for the tables further down too. */
  #titled: Zone | undefined;

  named(name: string): Zone | undefined {
    if (this.#known.size === MAX_ZONES) this.#known.clear();
    if (!this.#known.has(name)) this.#known.set(name, zoneOrNone(name));
    return this.#known.get(name);
  }

  /** A heading's zone is the offset of the times below it, and so outranks `tz`. A title's does not. */
  ofTable(header: Header, time: Column[], tz: Zone | undefined): TableZone {
    const lower = header.rows.slice(1).flatMap(({ cells }) => time.map(({ index }) => cells[index] ?? ''));
    const heading = [...time.map(({ name }) => name), ...lower].join(' ');
    const headed = this.named(zoneIn(heading) ?? '');
    if (headed) {
      const differs = tz && tz.name !== headed.name;
      return {
        zone: headed,
        remark: differs ? `the heading puts the times in ${headed.name}, so tz was not used` : undefined,
      };
    }
    if (tz) return { zone: tz };
    if (leavesZoneOpen(heading)) {
      throw new UserError(
        `${placeOf(header.at)}: ${quoted(heading)} does not tell the offset, which summer time may change; give ${option('tz')} as a name like Europe/Berlin, or as an offset like +01:00`,
      );
    }
    const titles = header.titles.flatMap(({ cells }) =>
      cells.filter(
        (cell, index) => cell.includes('/') || /zone|\btz\b/i.test(`${cells[index - 1]} ${cell.slice(0, 500)}`),
      ),
    );
    const [titled, rival] = new Set(titles.flatMap((cell) => this.named(zoneIn(cell) ?? '') ?? []));
    if (titled) this.#titled = rival ? undefined : titled;
    if (this.#titled)
      return {
        zone: this.#titled,
        remark: `times were read in ${this.#titled.name}, which a title names; tz names another zone`,
      };
    return {
      zone: this.named('UTC') as Zone,
      isUnknown: true,
    };
  }
}

function zoneOrNone(name: string): Zone | undefined {
  try {
    return new Zone(name);
  } catch {
    return undefined;
  }
}
