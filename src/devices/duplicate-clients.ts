import type { Sql } from '../platform/database.ts';

export const DUPLICATE_WARNING =
  'two connections use this name and push each other out, so a command may reach either; was a card or a login copied? Give each a name of its own. One that reconnects every few seconds without closing looks the same';

/** SQL for the warning, which is shown for ten minutes after the last sign; else NULL. */
export const duplicateWarningSql = (table: string): string =>
  `CASE WHEN ${table}.duplicate_at BETWEEN now() - interval '10 min' AND now() + interval '1 min' THEN '${DUPLICATE_WARNING}' END`;

/** Gateways and direct devices share their names. */
export async function markDuplicate(sql: Sql, name: string): Promise<void> {
  for (const table of ['gateway', 'device'])
    await sql.query(`UPDATE ${table} SET duplicate_at = now() WHERE id = $1`, [name]);
}
