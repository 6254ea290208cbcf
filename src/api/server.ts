import cors from '@fastify/cors';
import rateLimit from '@fastify/rate-limit';
import Fastify, {
  type FastifyBaseLogger,
  type FastifyError,
  type FastifyReply,
  type FastifyRequest,
  type onRequestAsyncHookHandler,
} from 'fastify';
import { validatorCompiler, type ZodTypeProvider } from 'fastify-type-provider-zod';
import type { ZodObject } from 'zod';
import { isRecord } from '../contract/json.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import type { Clock } from '../platform/clock.ts';
import type { Settings } from '../platform/settings.ts';
import { bodyReader } from './body.ts';
import { Problem, sendProblem } from './problem.ts';
import { RequestCounts } from './request-counts.ts';
import type { Api } from './route.ts';

const UNKNOWN_PARAMETERS = 'wireloom-unknown-parameters';

/** A request that changes something is refused for what its route does not know. Any other is told, and answered. */
async function checkUnknownInput(
  { method, query, body, routeOptions }: FastifyRequest,
  reply: FastifyReply,
): Promise<void> {
  const { schema, config } = routeOptions;
  const known = Object.keys((schema?.querystring as ZodObject | undefined)?.shape ?? {});
  const unknown = Object.keys(query as object).filter((name) => !known.includes(name));
  const shown = unknown
    .slice(0, 10)
    .map((name) => encodeURIComponent(name.slice(0, 40).toWellFormed()))
    .join(', ');
  // What InfluxDB's clients add is theirs to choose.
  if (method === 'GET' || method === 'HEAD' || config.ownLogin === 'influx') {
    if (shown) reply.header(UNKNOWN_PARAMETERS, shown);
  } else if (unknown.length > 0)
    throw new Problem(
      400,
      `unknown parameter ${shown}; this route takes ${known.join(', ') || 'none'}. Nothing was changed`,
    );
  else if (!schema?.body && !config.body && body != null && !(isRecord(body) && Object.keys(body).length === 0))
    throw new Problem(400, 'this route takes no body. Nothing was changed');
}

/** In a hook, so that no body is read first. */
async function refuseUnknownRoute({ is404, method, url }: FastifyRequest): Promise<void> {
  if (is404)
    throw new Problem(404, `there is no route ${method} ${url.split('?')[0]?.slice(0, 200)}; /docs lists them all`);
}

/** A server without routes or ports: access control, limits, parsing and errors. */
export async function createServer(
  settings: Settings,
  clock: Clock,
  guard: onRequestAsyncHookHandler,
  log: FastifyBaseLogger,
): Promise<Api> {
  const options = {
    loggerInstance: log.child({}, { level: log.level === 'silent' ? 'silent' : 'warn' }),
    bodyLimit: MAX_MESSAGE_BYTES,
    trustProxy: settings.trustProxy,
    routerOptions: { maxParamLength: 512, ignoreTrailingSlash: true },
    frameworkErrors: sendProblem,
    return503OnClosing: false,
  };
  const api = Fastify(options).withTypeProvider<ZodTypeProvider>();
  api.setValidatorCompiler(validatorCompiler);
  // Schemas describe the answers. Parsing through them would be slow, and would drop a metric named `__proto__`.
  api.setSerializerCompiler(() => (data) => JSON.stringify(data));
  api.removeAllContentTypeParsers();
  // `curl -d` and small devices seldom name the type. What keeps foreign pages from using a cookie is their origin.
  api.addContentTypeParser('*', bodyReader());
  api.setErrorHandler<FastifyError>(sendProblem);
  api.setNotFoundHandler(refuseUnknownRoute);

  if (settings.corsOrigins.length > 0) {
    const origin = settings.corsOrigins.includes('*') ? '*' : settings.corsOrigins;
    await api.register(cors, {
      origin,
      methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
      exposedHeaders: ['retry-after', 'location', UNKNOWN_PARAMETERS],
    });
  }
  api.decorate('clock', clock);
  api.decorateRequest('caller');
  api.addHook('onRequest', async (_, reply) => void reply.header('x-content-type-options', 'nosniff'));
  // InfluxDB's own Go client sends an empty type, and Fastify refuses any that is malformed.
  api.addHook('onRequest', async ({ headers }) => {
    if (!/^multipart\//.test(headers['content-type'] ?? '')) delete headers['content-type'];
  });
  api.addHook('onRequest', refuseUnknownRoute);
  api.addHook('onRequest', guard);
  api.addHook('preValidation', checkUnknownInput);
  await api.register(rateLimit, {
    store: RequestCounts,
    hook: 'preParsing',
    max: settings.rateLimit,
    timeWindow: 60_000,
    keyGenerator: (request) => request.caller?.id ?? request.ip,
    errorResponseBuilder: (_, { max, after }) =>
      new Problem(429, `the limit is ${max} requests a minute; try again in ${after}`),
  });
  return api;
}
