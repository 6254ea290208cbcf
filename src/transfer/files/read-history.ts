import { Zone } from '../../contract/zone.ts';
import type { ImportOptions } from '../import-options.ts';
import type { FileSeries } from './file-series.ts';
import { type FormerReading, formerReader } from './first-release.ts';
import { LabelWatch } from './label-watch.ts';
import { laidRows } from './laid-rows.ts';
import type { Listener } from './listener.ts';
import { type Report, Tally } from './report.ts';
import { openSource, type Source } from './source.ts';
import { type Survey, surveyFile } from './survey.ts';
import { type CellReading, type Context, runOf, TableReader } from './table-reader.ts';
import { TableWatch } from './table-watch.ts';
import { Zones } from './table-zone.ts';
import type { Upload } from './unpack.ts';

export interface FileReading extends CellReading {
  /** What the first release made of the same cell, where that is something else. */
  former?: FormerReading;
}

/** What the devices have already, as far as it bears on reading a file for them. */
export interface Precedent {
  unitOf(series: FileSeries): string | undefined;
  /** Whether the first release may have imported the file. */
  firstRelease: boolean;
}

/** The history in a file, however it was saved. Opening it reads it once, and `readings` does so again. */
export class FileHistory {
  readonly #source: Source;
  readonly #context: Context;

  private constructor(source: Source, survey: Survey, rest: Pick<Context, 'options' | 'listener' | 'tz'>) {
    this.#source = source;
    this.#context = { ...rest, survey, tally: new Tally(), zones: new Zones() };
  }

  static async open(upload: Upload, options: ImportOptions, listener: Listener): Promise<FileHistory> {
    // A "+" that was not escaped in a URL arrives as a space.
    const tz = options.tz === undefined ? undefined : new Zone(options.tz.replace(/^ (?=\d)/, '+'));
    const source = await openSource(upload, options, listener);
    return new FileHistory(source, await surveyFile(source, options, listener), { options, listener, tz });
  }

  get series(): FileSeries[] {
    return this.#context.survey.series.all;
  }

  readingsOf(series: FileSeries): number {
    return this.#context.tally.readingsOf(series);
  }

  /** Row by row. Some doubts show only after the last, so nothing may be stored until this has ended. */
  async *readings(precedent: Precedent): AsyncGenerator<FileReading[]> {
    const [source, { options, survey, listener, tally, tz }] = [this.#source, this.#context];
    for (const series of this.series) series.settle(precedent.unitOf(series), listener.warning);
    const formerly =
      precedent.firstRelease && source.format === 'csv'
        ? await formerReader(source.rows(), { ...survey.formerly, zone: tz ?? new Zone('UTC'), metric: options.metric })
        : undefined;
    const [labels, tables] = [new LabelWatch(), new TableWatch()];
    const rows = source.rows((line, reason) => listener.badRow({ line }, reason));
    let reader: TableReader | undefined;
    for await (const laid of laidRows(rows, options, (row) => tally.note(row))) {
      const { layout, row } = laid;
      if (reader?.layout !== layout) {
        reader?.end();
        reader = new TableReader(layout, this.#context);
      }
      const readings: FileReading[] = reader.read(laid);
      const formerAt = formerly?.(row);
      for (const reading of readings) {
        const { series, time, value, column } = reading;
        tally.reading(series, time, value, row);
        tables.see(series, layout.table, time);
        const former = formerAt?.(column);
        if (former && (former.time !== time || former.metric !== series.metric || former.value !== value))
          reading.former = former;
      }
      if (readings[0]) labels.see(laid, runOf(laid), readings[0].time);
      yield readings;
    }
    reader?.end();
    labels.check(Boolean(reader?.layout.metric.length), listener.warning);
    if (!options.dropRepeats) tables.check(source.format === 'xlsx');
    for (const warning of tally.warnings(this.series)) listener.warning(warning);
  }

  report(idOf: (device: string) => string): Report {
    return this.#context.tally.report(this.#source, this.series, idOf);
  }
}
