import { Readable } from 'node:stream';
import { z } from 'zod';
import { bodyOf } from '../api/body.ts';
import { Problem } from '../api/problem.ts';
import { type Api, idParams, rangeKeys, repeated, route } from '../api/route.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import { exportReadings, FORMATS } from './export.ts';
import { importFile, importOutcomeSchema } from './import.ts';
import { importOptionsSchema } from './read-history.ts';
import { withTemporaryFile } from './temporary-file.ts';

const MAX_UPLOAD_BYTES = 2 ** 30;
/** Each holds a connection to the database for as long as it runs. */
const MAX_IMPORTS = 4;

export function exportRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/export',
    route('read', 'History', 'Download readings as CSV or NDJSON', {
      params: idParams,
      querystring: z.object({
        format: z.enum(['csv', 'ndjson']).default('csv'),
        metric: repeated(z.string()),
        ...rangeKeys,
      }),
    }),
    async ({ params: { id }, query: { format, metric, ...range } }, reply) => {
      await mustExist(db, 'device', id);
      const lines = Readable.from(exportReadings(db, { device: id, metrics: metric, ...range }, format), {
        objectMode: false,
      });
      return reply
        .type(FORMATS[format].type)
        .header('content-disposition', `attachment; filename="${id}.${format}"`)
        .send(lines);
    },
  );
}

export function importRoutes(api: Api, db: Database): void {
  let running = 0;
  api.post(
    '/devices/:id/import',
    route(
      'operate',
      'History',
      'Import history from a CSV file, sent as the body; answers once it is stored',
      {
        params: idParams,
        // A misspelt option would store wrong times.
        querystring: importOptionsSchema.strict(),
        response: { 200: importOutcomeSchema },
      },
      { body: 'stream' },
    ),
    async (request) => {
      const {
        params: { id },
        query,
        headers,
      } = request;
      await mustExist(db, 'device', id);
      if (headers['content-type']?.startsWith('multipart/'))
        throw new Problem(415, 'send the file itself as the body, as with curl --data-binary @FILE');
      if (running >= MAX_IMPORTS)
        throw new Problem(429, `${MAX_IMPORTS} imports are running; try again when one has ended`);
      running++;

      try {
        const body = bodyOf(
          request,
          MAX_UPLOAD_BYTES,
          'the file is larger than 1 GiB; split it, or use "wireloom import"',
        );
        const outcome = await withTemporaryFile(body, (file) => importFile(db, id, file, query));
        const [first] = outcome.errors;
        if (first && outcome.stored + outcome.duplicates === 0)
          throw new Problem(400, `line ${first.line}: ${first.reason}`, outcome);
        return outcome;
      } finally {
        running--;
      }
    },
  );
}
