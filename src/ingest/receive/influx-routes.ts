import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { bytesOf } from '../../api/body.ts';
import { Problem, sendProblem } from '../../api/problem.ts';
import { type Api, route } from '../../api/route.ts';
import { PRECISIONS } from '../../contract/firmware/influx.ts';
import { type HttpIngest, MAX_LINE_PROTOCOL_BYTES } from './http.ts';

/** The last of InfluxDB 1, which has the write routes of both versions. Clients choose their ways by it. */
const VERSION = '1.8.10';
const CODES: Record<number, string> = {
  400: 'invalid',
  401: 'unauthorized',
  413: 'request too large',
  429: 'too many requests',
  503: 'unavailable',
};

export const precisionKey = z
  .preprocess((given) => given || undefined, z.enum(Object.keys(PRECISIONS)).optional())
  .describe('Of line protocol; nanoseconds if left out');

const ignored = (...names: string[]): Record<string, z.ZodOptional<z.ZodUnknown>> =>
  Object.fromEntries(names.map((name) => [name, z.unknown().optional()]));

/** Clients of version 1 read `error`, and those of version 2 `code` and `message`. */
function sendInfluxError(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  sendProblem(error, request, reply, (status, message) => ({
    code: CODES[status] ?? 'internal error',
    message,
    error: message,
  }));
}

/** What clients ask before they write. Any database is there. */
function answerQuery(text: string, database: string): object {
  if (/^CREATE\s+(DATABASE|RETENTION\s+POLICY)\s/i.test(text)) return {};
  if (/^SHOW\s+DATABASES$/i.test(text))
    return { series: [{ name: 'databases', columns: ['name'], values: [[database]] }] };
  throw new Problem(400, 'Wireloom takes only writes from InfluxDB clients; read with its own API');
}

/** As much of InfluxDB's API as its clients need to write. It is InfluxDB's to describe, so /docs leaves it out. */
export function influxRoutes(api: Api, ingest: HttpIngest): void {
  api.setErrorHandler(sendInfluxError);
  api.addHook('onSend', async (_, reply) => void reply.header('x-influxdb-version', VERSION));
  const open = route('open', 'InfluxDB', 'Whether it is there', {
    hide: true,
    querystring: z.object(ignored('verbose')),
  });
  api.get('/ping', open, async ({ query }, reply) =>
    query.verbose === 'true' ? { version: VERSION } : reply.code(204).send(),
  );
  api.get('/health', open, async () => ({ name: 'influxdb', message: 'ready for writes', status: 'pass', checks: [] }));

  const forHubs = { ownLogin: 'influx', body: 'bytes' } as const;
  const querystring = z.object({
    ...ignored('org', 'orgID', 'bucket', 'db', 'rp', 'consistency', 'u', 'p'),
    precision: precisionKey,
  });
  const writing = route('operate', 'InfluxDB', 'Store line protocol', { hide: true, querystring }, forHubs);
  for (const path of ['/api/v2/write', '/write']) {
    api.post(path, { ...writing, bodyLimit: MAX_LINE_PROTOCOL_BYTES }, async ({ caller, query, body }, reply) => {
      const decoding = { channel: 'influx', precision: query.precision } as const;
      const { reasons, setAside } = (await ingest.store(caller.name, bytesOf(body), async () => decoding)).outcome;
      // By these words clients know that sending it again would not help.
      if (setAside > 0) throw new Problem(400, `partial write: ${reasons[0]} dropped=${setAside}`);
      return reply.code(204).send();
    });
  }

  api.route({
    ...route('operate', 'InfluxDB', 'Prepare a database', { hide: true }, forHubs),
    method: ['GET', 'POST'],
    url: '/query',
    async handler({ caller, query, body }) {
      const { q, db } = {
        ...Object.fromEntries(new URLSearchParams(String(bytesOf(body)))),
        ...(query as Record<string, unknown>),
      };
      const statements = String(q)
        .split(';', 100)
        .map((text) => text.trim())
        .filter(Boolean);
      return {
        results: statements.map((text, n) => ({ statement_id: n, ...answerQuery(text, String(db || caller.name)) })),
      };
    },
  });
}
