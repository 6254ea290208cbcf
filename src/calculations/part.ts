import type { Regrouped } from '../devices/change.ts';
import type { Sql } from '../platform/database.ts';

/** Each calculation whose results a customer has, with the others' devices that it takes, also through their calculations. */
const FOREIGN_SOURCES = `
  WITH RECURSIVE input AS MATERIALIZED (
    SELECT c.id, c.device_id AS result, c.metric AS result_metric, i.device, i.metric, d.customer_id
    FROM calculation c, jsonb_to_recordset(c.series -> 'inputs') AS i (device text, metric text) JOIN device d ON d.id = i.device
    WHERE NOT parted
  ), source AS (
    SELECT i.id, result, d.customer_id AS receiver, device, metric, i.customer_id FROM input i JOIN device d ON d.id = result
    WHERE d.customer_id IS NOT NULL AND i.customer_id IS DISTINCT FROM d.customer_id
    UNION SELECT s.id, s.result, receiver, i.device, i.metric, i.customer_id
    FROM source s JOIN input i ON i.result = s.device AND i.result_metric = s.metric WHERE i.customer_id IS DISTINCT FROM receiver)`;

/**
 * Stops the calculations that would carry readings to a customer who has lost an input, or who never had it. Only inputs that
 * stay the operator's go on, since whoever gives away a result means that.
 */
export async function partCalculations(sql: Sql, moved: Regrouped[]): Promise<void> {
  await sql.query(
    `${FOREIGN_SOURCES} UPDATE calculation SET parted = true, series = series - 'sum', backlog = NULL, due_at = NULL,
       revision = nextval('calculation_revision_seq')
     WHERE id IN (SELECT id FROM source WHERE device = ANY ($1) OR result = ANY ($1) AND customer_id IS NOT NULL)`,
    [moved.map(({ device }) => device)],
  );
}
