import { createWriteStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { writeXlsx } from 'hucre/xlsx';
import { iso } from '../src/base/time.ts';
import { serve, uniqueName } from '../test/support/backend.ts';
import { scratch } from '../test/support/cleanup.ts';
import { finished, wireloom } from '../test/support/processes.ts';
import { range } from '../test/support/wait.ts';
import { mustEqual, note, peakMegabytes, rounded, timed } from './measuring.ts';

const HEADINGS = ['time', 'temperature', 'humidity', 'power', 'energy'];
const START = Date.UTC(2015, 0, 1);
const valuesOf = (n) => [(n % 400) / 10, n % 97, (n * 7) % 3000, n / 8];
const timeOf = (n) => START + n * 60_000;
const localText = (n) => iso(timeOf(n)).slice(0, 19).replace('T', ' ');

function* lines(rows) {
  yield `${HEADINGS}\n`;
  for (let n = 0; n < rows; n++) yield `${localText(n)},${valuesOf(n)}\n`;
}

const workbook = (cellOf) => async (path, rows) => {
  const cells = [HEADINGS, ...range(rows).map((n) => [cellOf(n), ...valuesOf(n)])];
  writeFileSync(path, await writeXlsx({ sheets: [{ name: 'Readings', rows: cells }] }));
};

/** Each with its usual number of rows: a year of minutes, or of quarters of an hour. */
const FILES = {
  csv: [525_600, (path, rows) => pipeline(lines(rows), createGzip(), createWriteStream(path))],
  xlsx: [35_040, workbook((n) => new Date(timeOf(n)))],
  xlsxWithTextTimes: [35_040, workbook(localText)],
};

/** The speed and peak memory of `wireloom import`, for a file of the usual size and of ten times that. */
export async function imports() {
  const [{ api, env }, path, figures] = [await serve(), join(scratch(), 'history'), {}];
  for (const [kind, [usual, write]] of Object.entries(FILES)) {
    for (const rows of [usual, usual * 10]) {
      await write(path, rows);
      const { id } = await api.post('/devices', { id: uniqueName('dev') });
      const child = wireloom(['import', '--device', id, '--tz', '+01:00', path], { env });
      let megabytes = 0;
      const watch = setInterval(() => {
        megabytes = (child.process.exitCode === null && peakMegabytes(child)) || megabytes;
      }, 50);
      const readings = rows * (HEADINGS.length - 1);
      const ms = await timed(async () =>
        mustEqual('the import', (await finished(child)).stdout, `${readings} stored, 0 there already, 0 rejected\n`),
      ).finally(() => clearInterval(watch));
      figures[`${kind} ${rows}`] = {
        seconds: rounded(ms / 1000, 1),
        perSecond: Math.round((readings * 1000) / ms),
        megabytes,
      };
      note(`${kind}, ${rows} rows: ${JSON.stringify(figures[`${kind} ${rows}`])}`);
    }
  }
  return { imports: figures };
}
