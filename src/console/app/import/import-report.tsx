import type { JSX } from 'preact';
import * as format from '../format.ts';
import { Figures, Table, Warnings } from '../parts.tsx';
import type { ImportOutcome } from '../types.ts';
import { inOurWords } from './import-options.tsx';

const SHOWN = 20;

const named = ({ device, metric }: { device?: string; metric: string }): string =>
  device ? `${device}: ${metric}` : metric;

const More = ({ of }: { of: number }): JSX.Element | null =>
  of > SHOWN ? <small>And {format.count(of - SHOWN)} more.</small> : null;

/** How a file was understood, and what became or would become of it. */
export function ImportReport({ outcome }: { outcome: ImportOutcome }): JSX.Element {
  const { stored, wouldStore, duplicates, replaced, rejected, errors, warnings, file } = outcome;
  const isDry = wouldStore !== undefined;
  const facts = [
    [file.format.toUpperCase(), file.encoding].filter(Boolean).join(' in '),
    file.timeColumns.length > 0 && `time from ${file.timeColumns.map((name) => `“${name}”`).join(', ')}`,
    file.timeZone ? `read in ${file.timeZone}` : 'each time has its offset',
    `shown in ${format.zone}`,
    file.tables.length > 1 && format.counted(file.tables.length, 'table'),
    ...file.missing.map(({ mark, cells }) => `“${mark}” is no reading in ${format.counted(cells, 'cell')}`),
  ];
  return (
    <>
      <Figures
        of={{
          [isDry ? 'Would be stored' : 'Stored']: format.count(wouldStore ?? stored),
          'There already': format.count(duplicates),
          ...(replaced > 0 && { [isDry ? 'Would be overwritten' : 'Overwritten']: format.count(replaced) }),
          Rejected: format.count(rejected),
          From: file.from ? format.moment(file.from) : '–',
          To: file.to ? format.moment(file.to) : '–',
        }}
      />
      <p class="facts">{facts.map((fact) => fact && <span key={fact}>{fact}</span>)}</p>
      <Warnings of={{ warnings: warnings.map(inOurWords) }} />
      {errors.length > 0 && (
        <Table
          head={['Line', 'Rejected because']}
          rows={errors
            .slice(0, SHOWN)
            .map(({ line, sheet, reason }, place) => [
              `${place}`,
              sheet ? `${sheet}, ${line}` : line,
              inOurWords(reason),
            ])}
          empty=""
        />
      )}
      <More of={rejected} />
      <div class="columns">
        <div class="stack">
          <Table
            head={['Metric', 'Holds', 'Readings']}
            rows={file.metrics
              .slice(0, SHOWN)
              .map((one) => [
                named(one),
                named(one),
                one.unit ? `${one.type} in ${one.unit}` : one.type,
                format.count(one.readings),
              ])}
            empty="The file gives no metric."
          />
          <More of={file.metrics.length} />
        </div>
        {isDry && file.firstReadings.length > 0 && (
          <Table
            head={['First times', 'Metric', 'Value']}
            rows={file.firstReadings.map((one, place) => [
              `${place}`,
              format.moment(one.time),
              named(one),
              `${one.value}`,
            ])}
            empty=""
          />
        )}
      </div>
    </>
  );
}
