import { prepared, type Sql } from '../../platform/database.ts';
import { ANY_LIVE_READERS } from '../../platform/events.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import { ANY_RULES } from './outbox.ts';

/** After a failover, a version may be given out again. */
const READ = `
  SELECT epoch, version, ${ANY_RULES} AS "anyRules", ${ANY_LIVE_READERS} AS "anyReaders", CASE WHEN version IS DISTINCT FROM $1 THEN (
    SELECT coalesce(json_agg(DISTINCT condition ->> 'metric'), '[]') FROM alarm_rule WHERE condition ?| '{above,below,equals}') END AS metrics
  FROM (SELECT ${EPOCH} AS epoch, concat((SELECT version FROM rules_version), ' ', ${EPOCH}) AS version) now`;

interface Watched {
  anyRules: boolean;
  /** Without the spaces at their ends. */
  metrics: Set<string>;
  /** These two come along, which spares round trips. */
  anyReaders: boolean;
  epoch: string;
}

/** The metrics whose readings some rule wants to hear of. */
export class WatchedMetrics {
  #known: { version?: string; metrics: Set<string> } = { metrics: new Set() };

  async read(tx: Sql): Promise<Watched> {
    type Row = Omit<Watched, 'metrics'> & { version: string; metrics: string[] | null };
    const before = this.#known;
    const [{ version, metrics, ...rest }] = (await prepared<Row>(tx, READ, before.version)) as [Row];
    this.#known = metrics ? { version, metrics: new Set(metrics.map((metric) => metric.trim())) } : before;
    return { ...rest, metrics: this.#known.metrics };
  }
}
