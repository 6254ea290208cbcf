import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import { type Caller, reachOf } from '../api/caller.ts';
import { type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { Problem } from '../api/problem.ts';
import { type Progress, progressKey, sendProgress } from '../api/progress-lines.ts';
import { rangeOf } from '../api/range.ts';
import { type Api, bareFlag, orderKey, repeated, route } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { mustExist } from '../devices/devices.ts';
import { type Selection, selectionSchema } from '../devices/selection.ts';
import type { Database } from '../platform/database.ts';
import { actionSchema } from './actions.ts';
import type { Context } from './apply.ts';
import { correct } from './correct.ts';
import {
  ACTIONS,
  type Correction,
  correctionParams,
  correctionSchema,
  findCorrections,
  getCorrection,
} from './corrections.ts';
import { dryRunSchema, tryCorrection } from './dry-run.ts';
import { undo } from './undo.ts';

/** Each holds a connection to the database for as long as it runs. */
const MAX_RUNNING = 4;

const listQuery = pageQuery.extend({ action: repeated(z.enum(ACTIONS)), order: orderKey });

export function correctionRoutes(api: Api, db: Database): void {
  let running = 0;
  async function run<Outcome extends object>(
    { caller, query }: { caller: Caller; query: { progress?: boolean; dryRun?: boolean } },
    reply: FastifyReply,
    work: (context: Context) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    if (running >= MAX_RUNNING)
      throw new Problem(429, `${MAX_RUNNING} corrections are running; try again when one has ended`);
    const start = (progress: Progress): Promise<Outcome> => work({ db, clock: api.clock, actor: caller, progress });
    running++;
    try {
      if (!query.progress) return await start(() => {});
      await sendProgress(reply, start, query.dryRun);
      return undefined;
    } finally {
      running--;
    }
  }

  async function list({ cursor, limit, ...filter }: z.output<typeof listQuery> & Selection): Promise<Page<Correction>> {
    const found = await findCorrections(db, { ...filter, after: readCursor(z.int32(), cursor), limit: limit + 1 });
    return page(upTo(limit, found), ({ id }) => Number(id));
  }

  api.post(
    '/devices/:id/corrections',
    route('operate', 'Corrections', 'Delete, scale or shift the readings of a range', {
      params: deviceParams,
      querystring: z.object({
        dryRun: bareFlag.describe('Change nothing, and show what would be'),
        progress: progressKey,
      }),
      body: actionSchema,
      response: { 200: dryRunSchema, 201: correctionSchema },
    }),
    async (request, reply) => {
      const { params, query, body } = request;
      await mustExist(db, 'device', params.id);
      if (!query.dryRun && body.reason === undefined) throw new UserError('reason: must say why');
      const asked = { device: params.id, action: body, ...rangeOf(body, api.clock) };
      if (query.dryRun) return run(request, reply, (context) => tryCorrection(context, asked));
      if (!query.progress) reply.code(201);
      return run(request, reply, async (context) => getCorrection(db, await correct(context, asked)));
    },
  );

  api.post(
    '/corrections/:id/undo',
    route('operate', 'Corrections', 'Undo a correction or an import', {
      params: correctionParams,
      querystring: z.object({ progress: progressKey }),
      response: { 200: correctionSchema },
    }),
    (request, reply) =>
      run(request, reply, async (context) => {
        await undo(context, request.params.id);
        return getCorrection(db, request.params.id);
      }),
  );

  const response = { 200: pageSchema(correctionSchema) };
  api.get(
    '/corrections',
    route('read', 'Corrections', 'List corrections and imports', {
      querystring: listQuery.extend(selectionSchema.shape),
      response,
    }),
    ({ query }) => list(query),
  );

  api.get(
    '/devices/:id/corrections',
    route('read', 'Corrections', 'Those of one device', { params: deviceParams, querystring: listQuery, response }),
    ({ params: { id }, query, caller }) =>
      mustExist(db, 'device', id).then(() => list({ ...query, device: [id], customer: reachOf(caller) })),
  );

  api.get(
    '/corrections/:id',
    route('read', 'Corrections', 'A correction or an import', {
      params: correctionParams,
      response: { 200: correctionSchema },
    }),
    ({ params }) => getCorrection(db, params.id),
  );
}
