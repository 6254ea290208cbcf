import { Problem } from '../api/problem.ts';
import { type Api, route } from '../api/route.ts';
import type { Database } from '../platform/database.ts';
import type { EventBus } from '../platform/events.ts';
import { filterSchema } from './live-filter.ts';
import { LiveReadings } from './live-readings.ts';
import { LiveStreams, type Stream } from './live-streams.ts';

const MAX_STREAMS = { all: 1000, customer: 100 };
const HEARTBEAT_MS = 15_000;

function requireRoom({ all }: LiveStreams, customer: string | null): void {
  if (all.size >= MAX_STREAMS.all) throw new Problem(429, `this process already serves ${MAX_STREAMS.all} streams`);
  if (customer && [...all].filter(({ caller }) => caller.customer === customer).length >= MAX_STREAMS.customer)
    throw new Problem(429, `${customer} already has ${MAX_STREAMS.customer} streams`);
}

/** Server-Sent Events. A stream ends whenever it may have missed something, so an open one is complete. */
export function liveRoutes(api: Api, db: Database, bus: EventBus): void {
  const streams = new LiveStreams(db, api.clock);
  const readings = new LiveReadings(db, streams);
  bus.on('interrupted', () => streams.endAll());
  bus.on('events', (events) => {
    if (events.some(({ type }) => type === 'log')) readings.nudge();
    void streams.pass(events);
  });
  api.addHook('preClose', async () => streams.endAll());

  api.get(
    '/events',
    {
      exposeHeadRoute: false,
      ...route('read', 'Live', 'Readings, errors, device state, commands and alarms as Server-Sent Events', {
        querystring: filterSchema,
      }),
    },
    async ({ query, caller }, reply) => {
      requireRoom(streams, caller.customer);
      const { raw } = reply;
      const stream: Stream = { filter: query, caller, response: raw };
      const unwatch = await bus.watch();
      const unfollow = await readings.follow(stream).catch((error) => {
        unwatch();
        throw error;
      });
      const leave = (): void => {
        unfollow();
        unwatch();
      };
      reply.hijack();
      if (raw.destroyed) return leave();
      const heartbeat = setInterval(() => streams.write(stream, ':\n\n'), HEARTBEAT_MS);
      streams.all.add(stream);
      raw.on('close', () => {
        clearInterval(heartbeat);
        streams.all.delete(stream);
        leave();
      });
      const inherited = reply.getHeaders() as Record<string, string>;
      raw.writeHead(200, {
        ...inherited,
        'content-type': 'text/event-stream',
        'cache-control': 'no-store',
        'x-accel-buffering': 'no',
      });
      streams.write(stream, 'retry: 1000\n\n');
    },
  );
}
