import cors from '@fastify/cors';
import rateLimit from '@fastify/rate-limit';
import Fastify, { type FastifyBaseLogger, type FastifyError, type FastifyRequest } from 'fastify';
import { validatorCompiler, type ZodTypeProvider } from 'fastify-type-provider-zod';
import { guard } from '../access/guard.ts';
import type { Keys } from '../access/keys.ts';
import type { Logins } from '../access/logins.ts';
import { messageOf } from '../contract/mistake.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { parseJson } from '../history/values.ts';
import type { Settings } from '../platform/settings.ts';
import { Problem, sendProblem } from './problem.ts';
import type { Api } from './route.ts';

const UTF8 = new TextDecoder('utf-8', { fatal: true });

async function readJson(_: FastifyRequest, body: Buffer): Promise<unknown> {
  try {
    return body.length > 0 ? parseJson(UTF8.decode(body)) : undefined;
  } catch (error) {
    throw new Problem(400, `the body is not JSON in UTF-8: ${messageOf(error)}`);
  }
}

/** A server without routes: access control, limits, parsing and errors. */
export async function createServer(
  settings: Settings,
  keys: Keys,
  logins: Logins,
  log: FastifyBaseLogger,
): Promise<Api> {
  const options = {
    loggerInstance: log.child({}, { level: log.level === 'silent' ? 'silent' : 'warn' }),
    bodyLimit: MAX_MESSAGE_BYTES,
    // An import answers when its rows are stored; this only bounds how long a body may take to arrive.
    requestTimeout: 30 * 60_000,
    trustProxy: settings.trustProxy,
    routerOptions: { maxParamLength: 512, ignoreTrailingSlash: true },
    frameworkErrors: sendProblem,
    return503OnClosing: false,
  };
  const api = Fastify({
    ...options,
    ...(settings.tls && { https: settings.tls }),
  } as typeof options).withTypeProvider<ZodTypeProvider>();
  api.setValidatorCompiler(validatorCompiler);
  // Schemas describe the answers. Parsing through them would be slow, and would drop a metric named `__proto__`.
  api.setSerializerCompiler(() => (data) => JSON.stringify(data));
  api.removeAllContentTypeParsers();
  // `curl -d` and small devices seldom name the type. Keys are no cookies, so a foreign page gains nothing by this.
  api.addContentTypeParser('*', { parseAs: 'buffer' }, readJson);
  api.setErrorHandler<FastifyError>(sendProblem);
  api.setNotFoundHandler(async ({ method, url }) => {
    throw new Problem(404, `there is no route ${method} ${url.split('?')[0]?.slice(0, 200)}; /docs lists them all`);
  });

  if (settings.corsOrigins.length > 0) {
    const origin = settings.corsOrigins.includes('*') ? '*' : settings.corsOrigins;
    await api.register(cors, {
      origin,
      methods: ['GET', 'POST', 'PATCH', 'DELETE'],
      exposedHeaders: ['retry-after', 'location'],
    });
  }
  api.decorateRequest('caller');
  api.addHook('onRequest', async (_, reply) => void reply.header('x-content-type-options', 'nosniff'));
  api.addHook('onRequest', guard(keys, logins));
  await api.register(rateLimit, {
    hook: 'preParsing',
    max: settings.rateLimit,
    timeWindow: 60_000,
    keyGenerator: (request) => request.caller?.id ?? request.ip,
    errorResponseBuilder: (_, { max, after }) =>
      new Problem(429, `the limit is ${max} requests a minute; try again in ${after}`),
  });
  return api;
}
