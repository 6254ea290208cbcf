import type { Logger } from 'pino';
import { describeDuration } from '../base/duration.ts';
import { ROUTINE_STATUS_MS } from '../contract/messages.ts';
import { CLOSE_MS, type Clock, type TimeSources } from '../platform/clock.ts';
import { type Database, prepared, rows } from '../platform/database.ts';
import { repeat, within } from '../platform/timing.ts';
import { lastHeard } from '../storage/read/latest.ts';

const LOOK_MS = 1000;
const PROVE_MS = 10_000;
/** An answer that took longer says little about the time. */
const SLOW_ANSWER_MS = 2000;

type Answer = { now: Date; proven: Date | null; leads: number[] | null; agreeing: number; disagreeing: number };

async function ask(db: Database, clock: Clock): Promise<TimeSources> {
  const askedAt = performance.now();
  const [found] = (await prepared<Answer>(
    db,
    `SELECT clock_timestamp() AS now, (SELECT proven FROM clock), array_agg(clock_lead_ms) FILTER (WHERE clock_lead_ms <> 0) AS leads,
       count(*) FILTER (WHERE clock_doubt IS NULL AND abs(clock_skew_ms) <= ${CLOSE_MS}) AS agreeing, count(clock_doubt) AS disagreeing
     FROM gateway JOIN gateway_presence USING (id) WHERE online AND status_at BETWEEN now() - interval '20 s'
       - CASE WHEN quiet_ms IS NULL THEN 0 ELSE greatest(quiet_ms, ${ROUTINE_STATUS_MS}) END * interval '1 ms' AND now() + interval '1 s'`,
  )) as [Answer];
  return {
    system: Date.now(),
    database: Math.round(Number(found.now) + Math.min(performance.now() - askedAt, SLOW_ANSWER_MS) / 2),
    proven: Number(found.proven),
    otherTimes: (found.leads ?? []).map((lead) => clock.now() + lead),
    agreeing: found.agreeing,
    disagreeing: found.disagreeing,
  };
}

/** Keeps the clock informed, and the proven time moving. The result stops that. */
export async function syncClock(db: Database, clock: Clock, log: Logger): Promise<() => Promise<void>> {
  const heard = await lastHeard(db);
  const first = await ask(db, clock);
  clock.update({ ...first, otherTimes: [], proven: first.proven || (heard ?? 0) }, heard === undefined);
  await db.query('INSERT INTO clock (proven) VALUES ($1) ON CONFLICT DO NOTHING', [new Date(heard ?? clock.now())]);

  let since = { proven: first.proven || (heard ?? clock.now()), at: performance.now() };
  const prove = async (): Promise<void> => {
    // It makes up for the time that the backend was off, but no faster than time passes.
    const [at, rate] = [performance.now(), clock.longSteady ? 2 : 1];
    const reached = Math.min(clock.now(), since.proven + (at - since.at) * rate);
    const wasWrong = clock.longSteady && clock.confirmed && since.proven > clock.now() + CLOSE_MS;
    const [row] = await rows<{ proven: Date }>(
      db,
      `UPDATE clock SET proven = ${wasWrong ? '$1' : 'greatest(proven, $1)'} RETURNING proven`,
      new Date(reached),
    );
    since = { proven: Number(row?.proven ?? reached), at };
  };

  let doubted = 0;
  const look = async (): Promise<void> => {
    const step = clock.update(await within(SLOW_ANSWER_MS, 'the database', ask(db, clock)));
    if (step) log.warn(`the clock was set ${step > 0 ? 'forward' : 'back'} by ${describeDuration(step)}`);
    const doubts = clock.doubts();
    if (doubts.length > doubted) for (const doubt of doubts) log.warn(doubt);
    if (doubted > 0 && doubts.length === 0) log.info('the clocks agree again');
    doubted = doubts.length;
  };
  // While the database is away, the monotonic clock carries the time on; others complain of the outage.
  const stops = [repeat(LOOK_MS, look, () => {}), repeat(PROVE_MS, prove, () => {})];
  return async () => {
    await within(SLOW_ANSWER_MS, 'the database', Promise.all(stops.map((stop) => stop())).then(prove)).catch(() => {});
  };
}
