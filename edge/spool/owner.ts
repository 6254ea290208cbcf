import { UserError } from '../../src/base/errors.ts';
import type { Spool } from './spool.ts';

/** No device's name has a space, so this shares the table of their settings. */
const KEY = 'sent as';

/**
 * A record that was sent and not acknowledged may be stored already. Under another gateway's name it would be
 * stored again, so a spool with records keeps to the name under which it has sent. What was acknowledged to the old
 * name is not kept for a new one. The result notes that name.
 */
export function checkOwner(spool: Spool, gateway: string): () => void {
  let owner = spool.recall<string | null>(KEY);
  const { records } = spool.state();
  if (owner && owner !== gateway) {
    if (records > 0) {
      spool.close();
      throw new UserError(
        `the spool holds ${records} records of the gateway ${owner}, which may be stored already; run the agent as ${owner} until they are sent, or give ${gateway} another spool.dir`,
      );
    }
    spool.dropKept();
    spool.remember(KEY, null);
  }
  return () => {
    if (owner !== gateway) spool.remember(KEY, gateway);
    owner = gateway;
  };
}
