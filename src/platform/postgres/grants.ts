import { rows, type Sql } from '../database.ts';

const REVOCATIONS = `
  WITH writer AS (
    SELECT DISTINCT grantee, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS name
    FROM pg_default_acl, aclexplode(defaclacl)
    WHERE defaclobjtype = 'r' AND privilege_type IN ('INSERT', 'UPDATE', 'DELETE', 'TRUNCATE') AND grantee <> defaclrole
  )
  SELECT format('REVOKE %s ON %s FROM %s CASCADE',
    CASE nspname WHEN 'reporting' THEN 'INSERT, UPDATE, DELETE, TRIGGER' ELSE 'ALL' END, c.oid::regclass, writer.name) AS statement
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace, aclexplode(relacl) JOIN writer USING (grantee)
  WHERE pg_has_role(relowner, 'USAGE') AND grantee <> relowner AND CASE nspname
    WHEN 'reporting' THEN privilege_type IN ('INSERT', 'UPDATE', 'DELETE')
      AND relname IN ('readings', 'readings_15m', 'latest', 'devices', 'gateways', 'errors', 'commands', 'alarms', 'notifications')
    WHEN 'partitions' THEN relname ~ '^(reading|rollup|block|quarter|chunk|head|reader|scoped|visible)_'
    WHEN 'bullmq' THEN true
    WHEN current_schema THEN regexp_replace(relname, '_[a-z]+_seq$', '') = ANY ($1) END
  GROUP BY 1
  -- Its functions read blocks with their owner's rights.
  UNION ALL SELECT DISTINCT format('REVOKE ALL ON SCHEMA partitions FROM %s CASCADE', writer.name)
  FROM pg_namespace, aclexplode(nspacl) JOIN writer USING (grantee)
  WHERE nspname = 'partitions' AND pg_has_role(nspowner, 'USAGE') AND grantee <> nspowner`;

/**
 * Some hosts grant each new table to roles that anyone may act as, who could then write keys and commands.
 * This takes our tables away from every role that gets write access that way. `own` are those in the current schema.
 */
export async function withdrawDefaultGrants(sql: Sql, own: string[] = []): Promise<void> {
  for (const { statement } of await rows<{ statement: string }>(sql, REVOCATIONS, own)) await sql.query(statement);
}
