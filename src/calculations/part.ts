import type { Regrouped } from '../devices/change.ts';
import type { Sql } from '../platform/database.ts';

/**
 * Stops the calculations that would carry readings to a customer who has lost an input, or who never had it. Only inputs that
 * stay the operator's go on, since whoever gives away a result means that.
 */
export async function partCalculations(sql: Sql, moved: Regrouped[]): Promise<void> {
  await sql.query(
    `UPDATE calculation c SET parted = true, series = series - 'sum', backlog = NULL, due_at = NULL,
       revision = nextval('calculation_revision_seq')
     FROM device result WHERE result.id = c.device_id AND result.customer_id IS NOT NULL AND NOT parted AND EXISTS (
       SELECT FROM jsonb_to_recordset(c.series -> 'inputs') AS i (device text) JOIN device input ON input.id = i.device
       WHERE input.customer_id IS DISTINCT FROM result.customer_id
         AND (input.id = ANY ($1) OR result.id = ANY ($1) AND input.customer_id IS NOT NULL))`,
    [moved.map(({ device }) => device)],
  );
}
