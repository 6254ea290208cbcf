import { Readable } from 'node:stream';
import { z } from 'zod';
import { bodyOf } from '../api/body.ts';
import { Problem } from '../api/problem.ts';
import { type Api, idParams, rangeKeys, repeated, route } from '../api/route.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import type { Packing } from '../storage/write-readings.ts';
import { exportReadings, FORMATS } from './export.ts';
import { placeOf } from './files/messages.ts';
import { importFile, importOutcomeSchema } from './import.ts';
import { importOptionsSchema } from './import-options.ts';
import { checkTarget } from './import-target.ts';
import { saveIn, withScratch } from './scratch.ts';

const MAX_UPLOAD_GIB = 1;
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

export function importRoutes(api: Api, db: Database, packing: Packing): void {
  let running = 0;
  for (const [kind, summary] of [
    ['device', 'Import history from a CSV or .xlsx file, sent as the body; answers once it is stored'],
    ['gateway', 'The same for a file of several devices, which deviceColumn names'],
  ] as const) {
    // A misspelt option would store wrong times.
    const schema = {
      params: idParams,
      querystring: importOptionsSchema.strict(),
      response: { 200: importOutcomeSchema },
    };
    api.post(
      `/${kind}s/:id/import`,
      route('operate', 'History', summary, schema, { body: 'stream' }),
      async (request) => {
        const [target, options] = [{ kind, id: request.params.id }, request.query];
        await mustExist(db, kind, target.id);
        checkTarget(target, options);
        if (request.headers['content-type']?.startsWith('multipart/'))
          throw new Problem(415, 'send the file itself as the body, as with curl --data-binary @FILE');
        if (running >= MAX_IMPORTS)
          throw new Problem(429, `${MAX_IMPORTS} imports are running; try again when one has ended`);
        running++;
        try {
          const tooLarge = `the file is larger than ${MAX_UPLOAD_GIB} GiB; split it, or use "wireloom import"`;
          const outcome = await withScratch(async (scratch) => {
            const path = await saveIn(scratch, 'upload', bodyOf(request, MAX_UPLOAD_GIB * 2 ** 30, tooLarge));
            return importFile({ db, packing }, target, { path, scratch, limit: MAX_UPLOAD_GIB }, options);
          });
          const [first] = outcome.errors;
          if (first && (outcome.wouldStore ?? outcome.stored) + outcome.duplicates === 0)
            throw new Problem(400, `${placeOf(first)}: ${first.reason}`, outcome);
          return outcome;
        } finally {
          running--;
        }
      },
    );
  }
}
