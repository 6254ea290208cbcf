import type { Regrouped } from '../../devices/change.ts';
import type { Database } from '../../platform/database.ts';
import { AlarmChanges } from '../evaluate/alarm-changes.ts';
import { evaluateCurrentValues } from '../evaluate/current-values.ts';
import { withRulesLock } from './rules.ts';

/** Ends the alarms of the tags and customers that devices have lost, and looks at their values for those that they have got. */
export async function noteRegrouped(db: Database, all: Regrouped[], now: number): Promise<void> {
  const devices = all.map(({ device }) => device);
  for (let done = false; !done; )
    done = await withRulesLock(db, async (_, sql) => {
      const changes = new AlarmChanges(now);
      const wasAll = await changes.endOrphans(sql, devices);
      await changes.write(sql);
      return wasAll;
    });
  const tags = new Set(all.flatMap(({ before, after }) => after.tags.filter((tag) => !before.tags.includes(tag))));
  const customers = new Set(
    all.flatMap(({ before, after }) => (after.customer !== before.customer && after.customer) || []),
  );
  if (tags.size + customers.size > 0)
    await withRulesLock(db, (_, sql) =>
      evaluateCurrentValues(sql, { devices, tags: [...tags], customers: [...customers] }),
    );
}
