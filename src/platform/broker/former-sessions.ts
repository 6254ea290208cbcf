import { setTimeout as sleep } from 'node:timers/promises';
import { upFilters } from '../../contract/topics.ts';
import { type Database, rows } from '../database.ts';
import type { MessageHandler } from './broker.ts';
import { answered, Session, type SessionParts, shared } from './session.ts';

const QUIET_MS = 1000;

/** The first release had a session with shared subscriptions for each ingest process, and listed them in the database. */
export async function formerSessions(db: Database): Promise<{ ids: string[]; inUse: boolean }> {
  const found = await rows<{ id: string; alive: boolean }>(
    db,
    `SELECT id, seen_at BETWEEN now() - interval '5 s' AND now() + interval '5 s' AS alive FROM ingest_session`,
  );
  return { ids: found.map(({ id }) => id), inUse: found.some(({ alive }) => alive) };
}

/**
 * Has `subscribe` take their place, and ends them once they are empty. Both subscriptions hold for one round trip,
 * in which a message arrives twice; the other order would lose it.
 */
export async function replaceFormerSessions(
  { url, db, handler, warn }: SessionParts,
  ids: string[],
  subscribe: () => Promise<void>,
): Promise<void> {
  let received = 0;
  const counting: MessageHandler = (topic, payload) => {
    received++;
    return handler(topic, payload);
  };
  const sessions = ids.map((id) => new Session(url, id, counting, warn));
  const each = (work: (session: Session) => Promise<unknown>): Promise<unknown> => Promise.all(sessions.map(work));
  let emptied = false;
  try {
    await each((session) => session.connect());
    // Their backlog, and the start of this process, would make that round trip long.
    await sleep(2 * QUIET_MS);
    await subscribe();
    await each(({ client }) =>
      answered(client.unsubscribeAsync(shared([...upFilters('gateway'), ...upFilters('device')]))),
    );
    for (let before = -1; before !== received; ) {
      before = received;
      await each((session) => session.settled());
      await sleep(QUIET_MS);
    }
    emptied = sessions.every(({ client }) => client.connected);
  } finally {
    await each((session) => session.leave(emptied));
  }
  if (emptied) await db.query('DELETE FROM ingest_session WHERE id = ANY ($1)', [ids]);
}
