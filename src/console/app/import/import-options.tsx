import type { JSX } from 'preact';
import * as format from '../format.ts';
import { Check, Suggestions } from '../parts.tsx';
import type { ImportOptions } from '../types.ts';

type Name = Exclude<keyof ImportOptions, 'dryRun' | 'clock' | 'actor' | 'reason'>;

interface Option {
  title: string;
  hint?: string;
  choices?: Record<string, string>;
  kind?: 'list' | 'flag';
}

const OPTIONS: Record<Name, Option> = {
  tz: { title: 'Time zone', hint: 'from the file' },
  dateOrder: {
    title: 'Order of dates',
    choices: { dmy: 'day, month, year', mdy: 'month, day, year', ymd: 'year, month, day' },
  },
  timeDigits: {
    title: 'Times of ten digits',
    choices: { seconds: 'seconds since 1970', YYMMDDhhmm: 'YYMMDDhhmm', YYYYMMDDhh: 'YYYYMMDDhh' },
  },
  decimal: { title: 'Decimal sign', choices: { point: 'point', comma: 'comma' } },
  encoding: { title: 'Encoding', hint: 'from the file' },
  timeColumn: { title: 'Time columns', kind: 'list' },
  valueColumn: { title: 'Value columns', kind: 'list' },
  ignoreColumn: { title: 'Columns to leave out', kind: 'list' },
  metricColumn: { title: 'Metric columns', kind: 'list' },
  deviceColumn: { title: 'Device column', hint: 'none' },
  metric: { title: 'Metric name', hint: 'its heading' },
  missing: { title: 'Marks for no reading', kind: 'list', hint: 'such as -999' },
  sheet: { title: 'Sheet', hint: 'all' },
  table: { title: 'Table number', hint: 'all' },
  replace: { title: 'Overwrite readings of the same times', kind: 'flag' },
  dropRepeats: { title: 'Take repeated rows once', kind: 'flag' },
  singleSource: { title: 'All rows are from one sensor', kind: 'flag' },
  keepText: { title: 'Keep cells like "5 kW" as text', kind: 'flag' },
};
const ENTRIES = Object.entries(OPTIONS);

const FLAG = / \(--[a-z-]+( on the command line)?\)/g;
const MENTION = new RegExp(
  `\\b(${Object.keys(OPTIONS).join('|')})(?:=([^()]*?)(?= \\(--[a-z-]+\\))|=(\\w+)|(?= \\(--| names another| was not used))`,
  'g',
);

/** The backend names an option as a program would give it; here it has a field. */
export const inOurWords = (message: string): string =>
  message
    .replace(MENTION, (_, name: Name, long?: string, short?: string) => {
      const [{ title, choices, kind }, value] = [OPTIONS[name], long ?? short];
      return value === undefined || kind === 'flag' ? `“${title}”` : `“${title}: ${choices?.[value] ?? value}”`;
    })
    .replace(FLAG, '');

export function optionsIn(fields: Record<string, string | undefined>): Record<string, string | string[] | undefined> {
  return Object.fromEntries(
    ENTRIES.map(([name, { kind }]) => {
      const text = fields[name]?.trim();
      return [name, text && (kind === 'list' ? format.listIn(text, ';') : kind === 'flag' ? 'true' : text)];
    }),
  );
}

export function ImportOptionFields(): JSX.Element {
  const zones = [format.zone, 'UTC', ...Intl.supportedValuesOf('timeZone')];
  return (
    <div class="stack">
      <div class="options">
        {ENTRIES.filter(([, { kind }]) => kind !== 'flag').map(([name, { title, hint, choices }]) =>
          choices ? (
            <label key={name}>
              {title}
              <select name={name}>
                <option value="">from the file</option>
                {Object.entries(choices).map(([value, text]) => (
                  <option key={value} value={value}>
                    {text}
                  </option>
                ))}
              </select>
            </label>
          ) : (
            <label key={name}>
              {title}
              <input name={name} placeholder={hint} list={name === 'tz' ? 'zones' : undefined} autocapitalize="off" />
            </label>
          ),
        )}
      </div>
      <small>A column goes by its heading or its number. Put a semicolon between several columns or marks.</small>
      <div class="checks">
        {ENTRIES.filter(([, { kind }]) => kind === 'flag').map(([name, { title }]) => (
          <Check key={name} name={name}>
            {title}
          </Check>
        ))}
      </div>
      <Suggestions id="zones" of={[...new Set(zones)]} />
    </div>
  );
}
