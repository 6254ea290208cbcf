import { Readable } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { requireAccess } from '../access/customers/confine.ts';
import { deviceParams, PEER_OWNERSHIP } from '../access/customers/owned.ts';
import { type Logins, nameTaken } from '../access/logins/logins.ts';
import { bodyOf } from '../api/body.ts';
import type { Caller } from '../api/caller.ts';
import { ownedParams } from '../api/ownership.ts';
import { notFound, Problem } from '../api/problem.ts';
import { progressKey, sendProgress } from '../api/progress-lines.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, flag, repeated, route } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import { mustExist } from '../devices/devices.ts';
import { type Database, rows } from '../platform/database.ts';
import { Deleted } from '../storage/write/heads.ts';
import { exportReadings, FORMATS } from './export.ts';
import type { Progress } from './files/listener.ts';
import { placeOf } from './files/messages.ts';
import { type ImportOutcome, importFile, importOutcomeSchema } from './import.ts';
import { importOptionsSchema } from './import-options.ts';
import { checkTarget, type Target } from './import-target.ts';
import { saveIn, withScratch } from './scratch.ts';

const MAX_UPLOAD_GIB = 1;
/** Each holds a connection to the database for as long as it runs. */
const MAX_IMPORTS = 4;

export function exportRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/export',
    route('read', 'History', 'Download readings as CSV or NDJSON', {
      params: deviceParams,
      querystring: z.object({
        format: z.enum(['csv', 'ndjson']).default('csv'),
        metric: repeated(z.string()),
        ...rangeKeys,
      }),
    }),
    async (request, reply) => {
      const [{ id }, { format, metric, ...range }] = [request.params, request.query];
      await mustExist(db, 'device', id);
      const lines = Readable.from(
        exportReadings(db, { device: id, metrics: metric, ...rangeOf(range, api.clock) }, format, () =>
          requireAccess(db, request),
        ),
        {
          objectMode: false,
        },
      );
      return reply
        .type(FORMATS[format].type)
        .header('content-disposition', `attachment; filename="${id}.${format}"`)
        .send(lines);
    },
  );
}

const importQuery = importOptionsSchema.extend({
  create: flag.optional().describe('Add the device or gateway if there is none of this id; needs the role `admin`'),
  progress: progressKey,
});

/** An import can add what is not there. */
const ownedOrNew = (kind: Target['kind']): typeof deviceParams =>
  ownedParams({
    ...PEER_OWNERSHIP[kind],
    sql: `SELECT to_jsonb(own) ->> 'refusal' AS refusal FROM (${PEER_OWNERSHIP[kind].sql}) own
      UNION ALL SELECT NULL WHERE NOT EXISTS (SELECT FROM ${kind} WHERE id = $1)`,
  });

function explainDeleted(error: unknown): never {
  throw error instanceof Deleted
    ? new Problem(409, 'one of its devices was deleted meanwhile; import the file again for the rest')
    : error;
}

/** Rejects if it is missing and cannot be added. */
async function needsAdding(db: Database, { kind, id }: Target, creator: Caller | undefined): Promise<boolean> {
  if ((await rows(db, `SELECT FROM ${kind} WHERE id = $1`, id)).length > 0) return false;
  if (!creator) throw notFound(kind, id);
  if (creator.role !== 'admin')
    throw new Problem(403, `there is no ${kind} of this id, and adding one needs the role admin`);
  if (!NAME.test(id)) throw new UserError(`the name of a new ${kind} ${NAME_RULE}`);
  return true;
}

export function importRoutes(api: Api, db: Database, logins: Logins): void {
  let running = 0;
  const addTarget = async (request: FastifyRequest, { kind, id }: Target): Promise<void> => {
    const made = await logins.register(request.caller, kind, id, { customer: request.caller.customer });
    // Somebody else may have been quicker.
    if (!made) await needsAdding(db, { kind, id }, undefined).then(() => requireAccess(db, request));
  };
  const checked = (outcome: ImportOutcome): ImportOutcome => {
    const [first] = outcome.errors;
    if (first && (outcome.wouldStore ?? outcome.stored) + outcome.duplicates === 0)
      throw new Problem(400, `${placeOf(first)}: ${first.reason}`, outcome);
    return outcome;
  };
  for (const [kind, summary] of [
    ['device', 'Import history from a CSV or .xlsx file, sent as the body; answers once it is stored'],
    ['gateway', 'The same for a file of several devices, which deviceColumn names'],
  ] as const) {
    const schema = {
      params: ownedOrNew(kind),
      querystring: importQuery,
      response: { 200: importOutcomeSchema },
    };
    api.post(
      `/${kind}s/:id/import`,
      route('operate', 'History', summary, schema, { body: 'stream' }),
      async (request, reply) => {
        const {
          create,
          progress: streamed,
          ...options
        } = { ...request.query, clock: api.clock, actor: request.caller };
        const target = { kind, id: request.params.id };
        const isNew = await needsAdding(db, target, create ? request.caller : undefined);
        checkTarget(target, options);
        if (isNew && (await logins.named([target.id])).length > 0) throw nameTaken(target.id);
        if (request.headers['content-type']?.startsWith('multipart/'))
          throw new Problem(415, 'send the file itself as the body, as with curl --data-binary @FILE');
        if (running >= MAX_IMPORTS)
          throw new Problem(429, `${MAX_IMPORTS} imports are running; try again when one has ended`);
        running++;
        try {
          const tooLarge = `the file is larger than ${MAX_UPLOAD_GIB} GiB; split it, or use "wireloom import"`;
          return await withScratch(async (scratch) => {
            const path = await saveIn(scratch, 'upload', bodyOf(request, MAX_UPLOAD_GIB * 2 ** 30, tooLarge));
            await requireAccess(db, request);
            const work = async (progress?: Progress): Promise<ImportOutcome> => {
              const add = isNew && !options.dryRun ? () => addTarget(request, target) : undefined;
              const upload = { path, scratch, limit: MAX_UPLOAD_GIB };
              return importFile(db, { ...target, add }, upload, options, progress).then(checked, explainDeleted);
            };
            return streamed ? sendProgress(reply, work, options.dryRun) : work();
          });
        } finally {
          running--;
        }
      },
    );
  }
}
