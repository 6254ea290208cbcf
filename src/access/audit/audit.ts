import { userInfo } from 'node:os';
import type { Actor } from '../../api/caller.ts';
import { jsonb, type Sql } from '../../platform/database.ts';

export interface Change {
  /** The kind of its subject, a dot, and what was done, such as `rule.update`. */
  action: `${string}.${string}`;
  subject: string;
  /** The device in whose history it shows too. */
  device?: string | null;
  /** Whose admins may read it, beside the operator's. */
  customer: string | null;
  /** Neither may hold a secret. */
  before?: object;
  after?: object;
}

/** `tx` is the transaction of the change, so that there is never one without the other. */
export async function audit(tx: Sql, actor: Actor, change: Change): Promise<void> {
  const { action, subject, device, before, after } = change;
  const customer = change.customer ?? (actor.operator ? null : actor.customer);
  await tx.query(
    `INSERT INTO audit_entry (time, actor_kind, actor_id, actor_name, by_operator, address, action, subject, device_id, customer_id, before, after)
     VALUES (clock_timestamp(), $1, $2, $3, $4, $5, $6, $7, $8, $9, $10::jsonb, $11::jsonb)`,
    [
      ...[actor.kind, actor.id, actor.name, actor.operator, actor.address],
      ...[action, subject, device, customer, before && jsonb(before), after && jsonb(after)],
    ],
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
