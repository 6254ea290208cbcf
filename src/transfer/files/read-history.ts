import { Zone } from '../../base/zone.ts';
import type { ImportOptions } from '../import-options.ts';
import { laidRows } from './layout/laid-rows.ts';
import type { Listener } from './listener.ts';
import { type Report, Tally } from './report.ts';
import type { Upload } from './source/decompress.ts';
import { openSource, type SourceFile } from './source/source-file.ts';
import type { FileSeries } from './values/file-series.ts';
import { MergedSensors } from './values/merged-sensors.ts';
import { OverlappingTables } from './values/overlapping-tables.ts';
import { type Survey, surveyFile } from './values/survey.ts';
import { type CellReading, type Context, runOf, TableReader } from './values/table-reader.ts';
import { Zones } from './values/table-zone.ts';

/** The history in a file, however it was saved. Opening it reads it once, and `readings` does so again. */
export class FileHistory {
  readonly #source: SourceFile;
  readonly #context: Context;

  private constructor(source: SourceFile, survey: Survey, rest: Pick<Context, 'options' | 'listener' | 'tz'>) {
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
  async *readings(storedUnits = new Map<FileSeries, string>()): AsyncGenerator<CellReading[]> {
    const [source, { options, listener, tally }] = [this.#source, this.#context];
    for (const series of this.series) series.settle(storedUnits.get(series), listener.warning);
    const [labels, tables] = [new MergedSensors(), new OverlappingTables()];
    const rows = source.rows((line, reason) => listener.badRow({ line }, reason));
    let reader: TableReader | undefined;
    for await (const laid of laidRows(rows, options, (row) => tally.note(row))) {
      const { layout, row } = laid;
      if (reader?.layout !== layout) {
        reader?.end();
        reader = new TableReader(layout, this.#context);
      }
      const readings = reader.read(laid);
      for (const { series, time, value } of readings) {
        tally.reading(series, time, value, row);
        tables.see(series, layout.table, time);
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
