import { iso } from '../../contract/instants.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { COMEBACK } from '../listening.ts';
import type { Source } from './sources.ts';

interface Absence {
  /** When it was last heard before. */
  since: number;
  noticedAt: number;
  until: number;
}

/** Two looks further apart than this have seen two absences. */
const LOOKS_APART_MS = 10_000;

/** The latest time that each gateway was away. It may have been switched off, and then its devices were not listened to. */
export class Absences {
  readonly #latest = new Map<string, Absence>();

  /** After a start, those are known that lasted long enough for an alarm. */
  static async recall(sql: Sql, now: number): Promise<Absences> {
    const found = await rows<{ gateway: string; since: number; until: number }>(
      sql,
      `SELECT DISTINCT ON (gateway_id) gateway_id AS gateway, ${msSql('started_at')} AS since, ${msSql('ended_at')} AS until
       FROM alarm WHERE kind = 'offline' AND ended_at > $1 ORDER BY gateway_id, ended_at DESC`,
      iso(now - COMEBACK.mostMs),
    );
    const absences = new Absences();
    for (const { gateway, since, until } of found) absences.#latest.set(gateway, { since, noticedAt: since, until });
    return absences;
  }

  /** A hub that has only been quiet is not away yet: that depends on the rule. */
  look(sources: Map<string, Source>, now: number): void {
    for (const id of this.#latest.keys()) if (!sources.has(id)) this.#latest.delete(id);
    for (const source of sources.values())
      if (source.agent ? !source.online : source.present === false) this.note(source, now);
  }

  note({ id, lastSeen }: Source, now: number): void {
    const known = this.#latest.get(id);
    if (known && Math.abs(now - known.until) < LOOKS_APART_MS) known.until = now;
    else this.#latest.set(id, { since: lastSeen ?? now, noticedAt: now, until: now });
  }

  noticedAt({ id }: Source): number {
    return this.#latest.get(id)?.noticedAt ?? 0;
  }

  /** When a device that is missed at `due` has also had time to be heard after the absence. One long after that excuses nothing. */
  excusedUntil({ id }: Source, due: number, forMs: number): number {
    const absence = this.#latest.get(id);
    if (!absence || absence.since > due + forMs) return due;
    const comebackMs = Math.max(COMEBACK.leastMs, COMEBACK.timesTheBreak * (absence.until - absence.since));
    return Math.max(due, absence.until + Math.min(forMs, comebackMs));
  }
}
