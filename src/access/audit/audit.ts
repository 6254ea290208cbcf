import { userInfo } from 'node:os';
import type { Actor } from '../../api/caller.ts';
import { Problem } from '../../api/problem.ts';
import { jsonb, type Sql } from '../../platform/database.ts';

export interface Change {
  /** The kind of its subject, a dot, and what was done, such as `rule.update`. */
  action: `${string}.${string}`;
  subject: string;
  /** The devices and gateways in whose history it shows too. */
  devices?: (string | null | undefined)[];
  /** Whose the subject is. That customer's admins may read the entry. */
  customer: string | null;
  /** Neither may hold a secret. */
  before?: object;
  after?: object;
}

/**
 * `tx` is the transaction of the changes, so that there is never one without its entry. That also takes back a customer's
 * change of a thing that has been moved away since the request was let in.
 */
export async function audit(tx: Sql, actor: Actor, ...changes: Change[]): Promise<void> {
  const foreign = !actor.operator && changes.find(({ customer }) => customer !== actor.customer);
  if (foreign)
    throw new Problem(404, `${foreign.devices?.[0] ?? foreign.subject} is no longer yours; nothing was changed`);
  const entries = changes.map((change) => ({ ...change, devices: [...new Set(change.devices?.filter(Boolean))] }));
  await tx.query(
    `INSERT INTO audit_entry (time, actor_kind, actor_id, actor_name, by_operator, address, action, subject, device_ids, customer_id, before, after)
     SELECT clock_timestamp(), $1, $2, $3, $4::boolean, $5, *
     FROM jsonb_to_recordset($6::jsonb) AS c (action text, subject text, devices text[], customer text, before jsonb, after jsonb)`,
    [actor.kind, actor.id, actor.name, actor.operator, actor.address, jsonb(entries)],
  );
}

/** A change that moves a thing names two customers, so it is for neither to read. */
export const ifUnmoved = (before: { customer: string | null }, after: { customer: string | null }): string | null =>
  before.customer === after.customer ? after.customer : null;

/** In a container, the system may know no name for the account. */
function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    return String(process.getuid?.());
  }
}

/** Whoever runs a command on the backend's machine. Its id is that of the account there. */
export const commandLine = (command: string): Actor => ({
  kind: 'cli',
  id: accountName(),
  name: `wireloom ${command}`,
  address: null,
  customer: null,
  operator: true,
});
