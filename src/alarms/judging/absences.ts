import type { Source } from './sources.ts';

interface Absence {
  /** When it was last heard before. */
  since: number;
  noticedAt: number;
  until: number;
}

/** Two looks further apart than this have seen two absences. */
const LOOKS_APART_MS = 10_000;
const COMEBACK = { leastMs: 60_000, timesTheAbsence: 10 };

/** The latest time that each gateway was away. It may have been switched off, and then its devices were not listened to. */
export class Absences {
  readonly #latest = new Map<string, Absence>();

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
    const comebackMs = Math.max(COMEBACK.leastMs, COMEBACK.timesTheAbsence * (absence.until - absence.since));
    return Math.max(due, absence.until + Math.min(forMs, comebackMs));
  }
}
