import type { Report } from '../transfer/files/report.ts';

const METRICS_SHOWN = 50;

const show = (value: unknown): string => JSON.stringify(typeof value === 'string' ? value.slice(0, 128) : value);

/** How a file was understood, as lines for a terminal. */
export function describeFile(file: Report): string {
  const nameOf = ({ device, metric }: { device?: string; metric: string }): string =>
    device ? `${device}: ${metric}` : metric;
  const metrics = file.metrics
    .slice(0, METRICS_SHOWN)
    .map((one) => `${nameOf(one)}  ${one.type}${one.unit ? ` in ${show(one.unit)}` : ''}, ${one.readings} readings`);
  const tables = file.tables.map(
    ({ table, sheet, line }) => `${table} in ${sheet ? `${show(sheet)}, row` : 'line'} ${line}`,
  );
  const sections: [string, string[]][] = [
    ['format', [file.format]],
    ['encoding', file.encoding ? [file.encoding] : []],
    ['separator', file.separator ? [show(file.separator)] : []],
    ['tables', tables.length > 0 ? [tables.join('; ')] : []],
    ['time column', file.timeColumns.length > 0 ? [file.timeColumns.map(show).join(', ')] : []],
    ['time zone', [file.timeZone ?? 'each time has its offset']],
    ['range', file.from ? [`${file.from} to ${file.to}`] : []],
    ['metrics', file.metrics.length > METRICS_SHOWN ? [...metrics, 'and more'] : metrics],
    ['no reading', file.missing.map(({ mark, cells }) => `${show(mark)} in ${cells} cells`)],
    ['first readings', file.firstReadings.map((one) => `${one.time}  ${nameOf(one)}  ${show(one.value)}`)],
  ];
  return sections
    .flatMap(([title, lines]) => lines.map((line, place) => `${(place === 0 ? title : '').padEnd(16)}${line}\n`))
    .join('');
}
