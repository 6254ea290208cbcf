import { UserError } from '../../../base/errors.ts';
import type { Table } from '../layout/tables.ts';
import { option, placeOf, quoted } from '../messages.ts';
import type { FileSeries } from './file-series.ts';

interface Span {
  table: number;
  at: string;
  from: number;
  to: number;
}

const MAX_SPANS = 16;

/** Watches for a metric that two tables have for the same time. */
export class OverlappingTables {
  readonly #spans = new Map<FileSeries, Span[]>();
  #overlap: string | undefined;

  see(series: FileSeries, table: Table, time: number): void {
    const spans = this.#spans.get(series);
    const span = spans?.at(-1);
    if (span?.table === table.number) {
      if (time < span.from) span.from = time;
      if (time > span.to) span.to = time;
      return;
    }
    if (spans) this.#compare(series, spans);
    const next = { table: table.number, at: placeOf(table.header.at), from: time, to: time };
    this.#spans.set(series, [...(spans ?? []).slice(1 - MAX_SPANS), next]);
  }

  #compare({ metric }: FileSeries, spans: Span[]): void {
    const last = spans.at(-1) as Span;
    const other = spans.find(
      ({ from, to, table }) =>
        table !== last.table && ((from < last.to && last.from < to) || (from === last.from && to === last.to)),
    );
    if (other)
      this.#overlap ??= `tables ${other.table} (${other.at}) and ${last.table} (${last.at}) both have ${quoted(metric)} for the same time`;
  }

  check(isWorkbook: boolean): void {
    for (const [series, spans] of this.#spans) this.#compare(series, spans);
    if (!this.#overlap) return;
    const pick = isWorkbook ? `${option('sheet')} or ${option('table')}` : option('table');
    throw new UserError(
      `${this.#overlap}; pick one with ${pick}, or give ${option('dropRepeats')} if they are one series`,
    );
  }
}
