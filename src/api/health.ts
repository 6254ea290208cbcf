import { z } from 'zod';
import type { Metrics } from '../platform/metrics.ts';
import { within } from '../platform/timing.ts';
import { Problem } from './problem.ts';
import { type Api, route } from './route.ts';

/** Each rejects while its dependency is down. */
export type Checks = Record<string, () => Promise<unknown>>;

const CHECK_LIMIT_MS = 2000;

export function healthRoutes(api: Api, checks: Checks, metrics: Metrics): void {
  const status = z.object({ status: z.string() });
  api.get(
    '/healthz',
    route('open', 'Health', 'Whether the process is alive', { response: { 200: status } }),
    async () => ({ status: 'alive' }),
  );

  const ready = status.extend({ checks: z.record(z.string(), z.string()) });
  api.get(
    '/readyz',
    route('open', 'Health', 'Whether database, queue and broker answer', { response: { 200: ready } }),
    async () => {
      const states = await Promise.all(
        Object.entries(checks).map(
          async ([name, check]) =>
            [
              name,
              await within(CHECK_LIMIT_MS, name, check()).then(
                () => 'up',
                () => 'down',
              ),
            ] as const,
        ),
      );
      const down = states.filter(([, state]) => state === 'down').map(([name]) => name);
      if (down.length > 0) throw new Problem(503, `down: ${down.join(', ')}`, { checks: Object.fromEntries(states) });
      return { status: 'ready', checks: Object.fromEntries(states) };
    },
  );

  api.get('/metrics', route('read', 'Health', 'Prometheus metrics of this process', {}), async (_, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
  );
}
