import { STATUS_CODES } from 'node:http';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { messageOf, UserError } from '../base/errors.ts';
import { isOutage, sqlStateOf } from '../platform/database.ts';

const MAX_DETAIL_LENGTH = 4096;

/** An answer other than success. `more` goes into the body beside the detail. */
export class Problem extends Error {
  readonly status: number;
  readonly more: object;

  constructor(status: number, detail: string, more: object = {}) {
    super(detail);
    this.status = status;
    this.more = more;
  }
}

export const notFound = (what: string, id: string): Problem =>
  new Problem(404, `there is no ${what} ${JSON.stringify(id.slice(0, 200))}`);

function toProblem(error: FastifyError): Problem | undefined {
  if (error instanceof Problem) return error;
  if (error instanceof UserError) return new Problem(400, error.message);
  const [issue] = error.validation ?? [];
  if (issue)
    return new Problem(
      400,
      `${issue.instancePath.slice(1).replaceAll('/', '.') || error.validationContext}: ${issue.message}`,
    );
  if (error.statusCode && error.statusCode < 500) return new Problem(error.statusCode, error.message);
  if (isOutage(error))
    return new Problem(
      503,
      `a service that the backend needs ${/No space left|ENOSPC/i.test(messageOf(error)) ? 'has a full disk' : 'is away'}; try again, and see /readyz`,
    );
  if (['22021', '22P05'].includes(sqlStateOf(error))) return new Problem(400, 'the request holds a NUL character');
  return undefined;
}

/** The one place where errors become RFC 9457 problem details. One that is nobody's mistake is logged. */
export function problemBody(error: FastifyError, request: FastifyRequest): { status: number; detail: string } {
  const known = toProblem(error);
  if (!known) request.log.error({ route: request.routeOptions.url, stack: error.stack }, messageOf(error));
  const { status, message, more } = known ?? new Problem(500, 'something went wrong in the backend; its log says what');
  const named = { type: 'about:blank', title: STATUS_CODES[status] };
  return { ...named, status, detail: message.slice(0, MAX_DETAIL_LENGTH), ...more };
}

/** `foreign` words the answer for another API. */
export function sendProblem(
  error: FastifyError,
  request: FastifyRequest,
  reply: FastifyReply,
  foreign?: (status: number, detail: string) => object,
): void {
  const problem = problemBody(error, request);
  const { status, detail } = problem;
  const { retryAfter = status === 503 && 2 } = problem as { retryAfter?: number };
  if (retryAfter) reply.header('retry-after', retryAfter);
  // Else the rest of the body would have to be read first, however long it is.
  if (status === 413) reply.header('connection', 'close');
  reply
    .code(status)
    .type(foreign ? 'application/json' : 'application/problem+json')
    .send(JSON.stringify(foreign?.(status, detail) ?? problem));
}
