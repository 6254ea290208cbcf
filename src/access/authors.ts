// A schedule or a rule acts by the rights of whoever set it up, for as long as those last.
import type { Actor } from '../api/caller.ts';
import { allows, ROLES } from '../contract/roles.ts';
import { rows, type Sql } from '../platform/database.ts';
import { ENVIRONMENT } from './keys.ts';

export type Author = Pick<Actor, 'id' | 'name'> & { since: number };

const OPERATING = ROLES.filter((role) => allows(role, 'operate')).join();

/** SQL for whether the `author` of this row could still make it for the row's customer. */
export const isAuthorizedSql = (
  row: string,
): string => `CASE ${row}.author ->> 'id' WHEN '${ENVIRONMENT.id}' THEN true ELSE EXISTS (
  SELECT FROM (SELECT id, role, customer_id FROM api_key WHERE revoked_at IS NULL AND coalesce(expires_at > now(), true)
    UNION ALL SELECT id, role, customer_id FROM console_user) holder
  WHERE holder.id = nullif(${row}.author ->> 'id', '${ENVIRONMENT.id}')::uuid AND holder.role = ANY ('{${OPERATING}}')
    AND (holder.customer_id IS NULL OR holder.customer_id = ${row}.customer_id)) END`;

export const lapsed = ({ name }: Author): string =>
  `${name}, who set it up, no longer has the right; whoever changes it next takes it over`;

/** Who is the author after a change. One that leaves alone what is done, such as a pause, takes nothing over. */
export async function authorAfter(
  sql: Sql,
  [table, id]: [table: 'schedule' | 'alarm_rule', id: string],
  actor: Actor,
  { doesTheSame, now }: { doesTheSame: boolean; now: number },
): Promise<Author> {
  const former = `SELECT author FROM ${table} t WHERE id = $1 AND ${isAuthorizedSql('t')}`;
  const [kept] = doesTheSame ? await rows<{ author: Author }>(sql, former, id) : [];
  return kept?.author ?? { id: actor.id, name: actor.name, since: now };
}
