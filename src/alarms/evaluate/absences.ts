import { iso } from '../../base/time.ts';
import { COMEBACK } from '../../devices/listening.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import type { Source } from './sources.ts';

interface Absence {
  /** When it was last heard before. */
  since: number;
  noticedAt: number;
  until: number;
}

/** Two looks further apart than this have seen two absences. */
const LOOKS_APART_MS = 10_000;

const comebackMs = ({ since, until }: Absence): number =>
  Math.max(COMEBACK.leastMs, COMEBACK.timesTheBreak * (until - since));
const settledAt = (absence: Absence): number => absence.until + comebackMs(absence);

/** When each gateway was away. It may have been switched off, and then its devices were not listened to. */
export class Absences {
  /** The latest first, and those before it that give more time than all later ones. */
  readonly #ofGateway = new Map<string, Absence[]>();

  /** After a start, those are known that have an alarm and still excuse something. */
  static async recall(sql: Sql, now: number): Promise<Absences> {
    const found = await rows<{ gateway: string; since: number; until: number }>(
      sql,
      `SELECT gateway_id AS gateway, ${msSql('started_at')} AS since, ${msSql('coalesce(ended_at, $1)')} AS until
       FROM alarm WHERE kind = 'offline' AND (ended_at IS NULL OR ended_at > $2
         AND ended_at + greatest('${COMEBACK.leastMs} ms', ${COMEBACK.timesTheBreak} * (ended_at - started_at)) > $1)
       ORDER BY until, since`,
      ...[iso(now), iso(now - COMEBACK.mostMs)],
    );
    const absences = new Absences();
    for (const { gateway, since, until } of found) absences.#add(gateway, { since, noticedAt: now, until });
    return absences;
  }

  /** A hub that has only been quiet is not away yet: that depends on the rule. */
  look(sources: Map<string, Source>, now: number): void {
    for (const id of this.#ofGateway.keys()) if (!sources.has(id)) this.#ofGateway.delete(id);
    for (const source of sources.values())
      if (source.agent ? !source.online : source.present === false) this.note(source, now);
  }

  note({ id, lastSeen }: Source, now: number): void {
    const latest = this.#ofGateway.get(id)?.[0];
    if (latest && Math.abs(now - latest.until) < LOOKS_APART_MS) latest.until = now;
    else this.#add(id, { since: lastSeen ?? now, noticedAt: now, until: now });
  }

  noticedAt({ id }: Source): number {
    return this.#ofGateway.get(id)?.[0]?.noticedAt ?? 0;
  }

  /** When a device that is missed at `due` has also had time to be heard after the absences. One long after that excuses nothing. */
  excusedUntil({ id }: Source, due: number, forMs: number): number {
    const excuses = (this.#ofGateway.get(id) ?? []).filter(({ since }) => since <= due + forMs);
    return Math.max(due, ...excuses.map((absence) => absence.until + Math.min(forMs, comebackMs(absence))));
  }

  #add(gateway: string, absence: Absence): void {
    const kept = [absence];
    for (const earlier of this.#ofGateway.get(gateway) ?? [])
      if (settledAt(earlier) > settledAt(kept.at(-1) as Absence)) kept.push(earlier);
    this.#ofGateway.set(gateway, kept);
  }
}
