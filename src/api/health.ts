import { z } from 'zod';
import { codeOf, messageOf } from '../base/errors.ts';
import type { Metrics } from '../platform/metrics.ts';
import { within } from '../platform/timing.ts';
import { Problem } from './problem.ts';
import { type Api, route } from './route.ts';

/** Each rejects while its dependency is down. */
export type Checks = Record<string, () => Promise<unknown>>;

const CHECK_LIMIT_MS = 2000;
const CAUSES: [RegExp, string][] = [
  [/^53100|No space left|disk .* is full/i, 'its disk is full'],
  [/^25006|READONLY/, 'it is read-only, as a replica is'],
  [/^53300/, 'it allows no more connections'],
  [/^53200|OOM/, 'it is out of memory'],
  [/MISCONF/, 'it cannot write to its disk'],
  [/^(28|42501)|NOAUTH|WRONGPASS|NOPERM/, 'it refuses our login, or a right is missing'],
  [/^([2-4PX][0-9A-Z]{4}) /, 'it refuses to store readings; the log says why'],
];

/** Anybody may ask, so an error is told by its kind, without the addresses and names in it. */
function causeOf(error: unknown): string {
  const text = `${codeOf(error)} ${messageOf(error)}`;
  return CAUSES.find(([pattern]) => pattern.test(text))?.[1] ?? 'it cannot be reached, or does not answer';
}

async function causesOfFailure(checks: Checks): Promise<Record<string, string>> {
  const causes: Record<string, string> = {};
  await Promise.all(
    Object.entries(checks).map(([name, check]) =>
      within(CHECK_LIMIT_MS, name, check()).catch((error) => {
        causes[name] = causeOf(error);
      }),
    ),
  );
  return causes;
}

export function healthRoutes(api: Api, checks: Checks, warnings: () => Promise<string[]>, metrics: Metrics): void {
  const status = z.object({ status: z.string() });
  api.get(
    '/healthz',
    route('open', 'Health', 'Whether the process is alive', { response: { 200: status } }),
    async () => ({ status: 'alive' }),
  );

  const ready = status.extend({
    checks: z.record(z.string(), z.string()),
    warnings: z
      .array(z.string())
      .describe(
        'Doubts about the clock, logins that the broker lacks, and a backup that failed; readings are stored all the same',
      ),
  });
  // The route needs no key, so callers that come together share one round of checks.
  let round: Promise<[Record<string, string>, string[]]> | undefined;
  api.get(
    '/readyz',
    route('open', 'Health', 'Whether a reading can be stored', { response: { 200: ready } }),
    async () => {
      round ??= Promise.all([
        causesOfFailure(checks),
        within(CHECK_LIMIT_MS, 'it', warnings()).catch(() => []),
      ]).finally(() => {
        round = undefined;
      });
      const [causes, others] = await round;
      const states = Object.fromEntries(Object.keys(checks).map((name) => [name, name in causes ? 'down' : 'up']));
      const [down, more] = [
        Object.keys(checks).filter((name) => name in causes),
        { checks: states, warnings: [...api.clock.doubts(), ...others] },
      ];
      if (down.length > 0) throw new Problem(503, `down: ${down.join(', ')}`, { ...more, causes });
      return { status: 'ready', ...more };
    },
  );

  api.get('/metrics', route('read', 'Health', 'Prometheus metrics of this process', {}), async (_, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
  );
}
