import { LRUCache } from 'lru-cache';
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { gatewayOf } from '../../contract/names.ts';
import { GAP_SIZE } from '../../devices/gateways.ts';
import { upTo } from '../../platform/cache-limit.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { seriesById, seriesMeant } from '../../storage/series.ts';
import type { NewError, OutboxEntries, Span } from '../outbox/outbox.ts';
import { type Condition, isAboutValues } from '../rules/conditions.ts';
import { keyOf, ofDevice, ofGateway, type Rule, type Subject } from '../rules/rules.ts';
import type { AlarmStates } from './alarm-states.ts';
import type { Interval } from './intervals.ts';
import { PRESENCE_KINDS } from './presence.ts';
import type { SlowClocks } from './slow-clocks.ts';
import { type Threshold, thresholdOf } from './thresholds.ts';

/** A rule that may be for a series. Whether its device has the tag and the customer is seen later. */
interface Candidate {
  rule: Rule;
  threshold: Threshold;
  subject: Subject;
  key: string;
}

/** More than one round can bring. */
const MAX_SERIES_KNOWN = 1_000_000;

export const matchesError = ({ error }: Condition, code: string, name: string): boolean =>
  [code, name, '*'].includes(String(error));

/**
 * SQL for the losses among the rows of `gap`, as intervals. Where it is not known how many records went, they count as none.
 * A loss without a gateway comes again for each hub, `shared`, for the rules that name that hub.
 */
export const LOSSES = `SELECT gap.id, who.gateway, who.gateway IS DISTINCT FROM gateway_id AS shared, coalesce(size, 0) AS count,
    ${msSql('least(from_time, to_time, time)')} AS "from", ${msSql('least(to_time, time)')} AS "to"
  FROM gap, LATERAL (SELECT ${GAP_SIZE} AS size) s,
    LATERAL (SELECT gateway_id UNION ALL SELECT id FROM gateway WHERE gateway_id IS NULL AND format <> 'wireloom') who (gateway)
  WHERE size IS DISTINCT FROM 0`;

/** One version of the rules. It hands outbox entries to the states that it may matter to. */
export class RuleIndex {
  readonly version: string | null;
  readonly anyOnPresence: boolean;
  readonly anyOnSpools: boolean;
  readonly reminding: Rule[];
  readonly byRevision: Map<number, Rule>;
  /** By metric or kind, and by whom they name. Those for a tag or for all name nobody. */
  readonly #index: Map<string, Rule[]>;
  readonly #slowClocks: SlowClocks;
  readonly #thresholds = new Map<Rule, Threshold>();
  readonly #ofSeries = new LRUCache<number, Candidate[]>(upTo(MAX_SERIES_KNOWN));

  constructor(version: string | null, rules: Rule[], slowClocks: SlowClocks) {
    this.#slowClocks = slowClocks;
    this.version = version;
    this.anyOnPresence = rules.some(({ kind }) => PRESENCE_KINDS.includes(kind));
    this.anyOnSpools = rules.some(({ kind }) => kind === 'spoolAbove');
    this.reminding = rules.filter(({ remindMs }) => remindMs > 0);
    this.byRevision = new Map(rules.map((rule) => [rule.revision, rule]));
    this.#index = groupBy(rules, ({ scope, kind, condition: { metric } }) =>
      [scope.device ?? scope.gateway ?? '', isAboutValues(kind) ? 'metric' : kind, metric?.trim()].join(' '),
    );
    for (const rule of rules) if (isAboutValues(rule.kind)) this.#thresholds.set(rule, thresholdOf(rule.condition));
  }

  async route(tx: Sql, { spans, errors, gaps }: OutboxEntries, states: AlarmStates, now: number): Promise<void> {
    if (this.#thresholds.size > 0) await this.#routeSpans(tx, spans, states, now);
    this.#routeErrors(errors, states);
    if (gaps.length === 0) return;
    type Loss = Interval & { gateway: string | null; shared: boolean };
    for (const { gateway, shared, from, to, count } of await rows<Loss>(tx, `${LOSSES} AND gap.id = ANY ($1)`, gaps)) {
      const rules = this.#find([gateway], 'losingRecords').filter(
        ({ scope, dueAt }) => (!shared || scope.gateway) && dueAt(from) <= to,
      );
      for (const rule of rules) states.of(rule, ofGateway(gateway)).fresh.push({ from, to, count, mayBeBeyond: true });
    }
  }

  onSpoolOf(gateway: string): Rule[] {
    return this.#find([gateway], 'spoolAbove');
  }

  #find(names: (string | null)[], what: string, metric = ''): Rule[] {
    return [...names, ''].flatMap((name) =>
      name === null ? [] : (this.#index.get(`${name} ${what} ${metric}`) ?? []),
    );
  }

  #routeErrors(errors: NewError[], states: AlarmStates): void {
    for (const [device, own] of groupBy(errors, ([device]) => device)) {
      for (const rule of this.#find([device, gatewayOf(device)], 'error'))
        for (const [, code, name, time] of own)
          if (matchesError(rule.condition, code, name) && rule.dueAt(time) === time)
            states.of(rule, ofDevice(device)).fresh.push({ from: time, to: time, count: 1, mayBeBeyond: true });
    }
  }

  /** Readings within the limit matter only where they may end or shorten something. */
  async #routeSpans(tx: Sql, spans: Span[], states: AlarmStates, now: number): Promise<void> {
    await this.#learnSeries(tx, spans);
    const watched = spans.filter(({ series }) => this.#ofSeries.get(series)?.length);
    if (watched.length === 0) return;
    const devices = watched.map(({ series }) => this.#ofSeries.get(series)?.[0]?.subject.device as string);
    const openUntil = await this.#openSince(
      tx,
      [...new Set(devices)],
      watched.reduce((earliest, { from }) => Math.min(earliest, from), Infinity),
    );
    for (const span of watched) {
      const lagMs = this.#slowClocks.lagOf(span, now);
      for (const { rule, threshold, subject, key } of this.#ofSeries.get(span.series) as Candidate[]) {
        const outlook = threshold.outlookOf(span);
        if (!outlook.mayBeBeyond && span.from > (openUntil.get(key) ?? -1)) continue;
        states.of(rule, subject).fresh.push({ from: span.from, to: span.to, count: span.count, lagMs, ...outlook });
        openUntil.set(key, Infinity);
      }
    }
  }

  async #openSince(tx: Sql, devices: string[], time: number): Promise<Map<string, number>> {
    const found = await rows<{ key: string; until: number }>(
      tx,
      `SELECT revision || ' ' || subject AS key, ${msSql('max(until)')} AS until FROM (
         SELECT revision, device_id AS subject, coalesce(ended_at, 'infinity') AS until FROM alarm
         WHERE (ended_at IS NULL OR ended_at >= $1) AND device_id = ANY ($2)
         UNION ALL SELECT revision, subject, 'infinity' FROM alarm_state WHERE device_id = ANY ($2)) open GROUP BY revision, subject`,
      iso(time),
      devices,
    );
    return new Map(found.map(({ key, until }) => [key, until]));
  }

  async #learnSeries(tx: Sql, spans: Span[]): Promise<void> {
    const unknown = new Set(spans.filter(({ series }) => !this.#ofSeries.get(series)).map(({ series }) => series));
    if (unknown.size === 0) return;
    for (const { series, device, metric } of await seriesById(tx, [...unknown])) {
      const subject = ofDevice(device);
      const alike = this.#find([device, subject.gateway], 'metric', metric.trim());
      const wanted = alike.map(({ condition }) => ({ device, metric: condition.metric as string }));
      const meant = wanted.every((name) => name.metric === metric) ? [] : await seriesMeant(tx, wanted);
      const candidates = alike
        .filter((_, n) => (meant[n]?.series ?? series) === series)
        .map((rule) => ({
          rule,
          threshold: this.#thresholds.get(rule) as Threshold,
          subject,
          key: keyOf(rule.revision, subject),
        }));
      this.#ofSeries.set(series, candidates);
    }
  }
}
