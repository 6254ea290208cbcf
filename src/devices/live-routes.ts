import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { Problem } from '../api/problem.ts';
import { type Api, repeated, route } from '../api/route.ts';
import { gatewayOf } from '../contract/names.ts';
import type { Database } from '../platform/database.ts';
import type { BusEvent, EventBus } from '../platform/events.ts';
import { type Follower, LiveReadings } from './live-readings.ts';
import { selectedDevices, selectionSchema } from './selection.ts';

const TYPES = ['reading', 'error', 'device', 'command', 'alarm'] as const;
const MAX_READERS = 1000;
/** A reader that is this far behind when more arrives is dropped. */
const MAX_BUFFERED_BYTES = 4 * 1024 * 1024;
const HEARTBEAT_MS = 15_000;

const filterSchema = selectionSchema.extend({
  type: repeated(z.enum(TYPES)),
  metric: repeated(z.string()).describe('Narrows the readings only'),
});

/** `tagged` are the devices that have the filter's tags. */
function passes(
  { type: types = [...TYPES], device, gateway, metric }: z.output<typeof filterSchema>,
  tagged: Set<unknown> | undefined,
  { type, data }: BusEvent,
): boolean {
  const among = (allowed: string[] | undefined, value: unknown): boolean =>
    !allowed || allowed.includes(value as string);
  return (
    among(types, type) &&
    among(device, data.device) &&
    among(gateway, data.device ? gatewayOf(data.device) : data.gateway) &&
    (!tagged || tagged.has(data.device)) &&
    (type !== 'reading' || among(metric, data.metric))
  );
}

/** Server-Sent Events. A stream ends whenever it may have missed something, so an open one is complete. */
export function liveRoutes(api: Api, db: Database, bus: EventBus): void {
  const readers = new Set<ServerResponse>();
  const readings = new LiveReadings(db);
  const endAll = (): void => {
    for (const reader of readers) reader.destroy();
  };
  bus.on('interrupted', endAll);
  bus.on('events', (events) => events.some(({ type }) => type === 'log') && readings.nudge());
  api.addHook('preClose', async () => endAll());

  api.get(
    '/events',
    {
      exposeHeadRoute: false,
      ...route('read', 'Live', 'Readings, errors, device state, commands and alarms as Server-Sent Events', {
        querystring: filterSchema,
      }),
    },
    async ({ query, caller }, reply) => {
      if (readers.size >= MAX_READERS) throw new Problem(429, `this process already serves ${MAX_READERS} streams`);
      let tagged: Set<string> | undefined;
      const findTagged = async (): Promise<void> => {
        tagged = query.tag && new Set(await selectedDevices(db, { tag: query.tag }));
      };
      await findTagged();
      const { raw } = reply;
      const send = (text: string): void =>
        void (raw.writableLength > MAX_BUFFERED_BYTES ? raw.destroy() : raw.write(text));
      const listener = (events: BusEvent[]): void => {
        if (events.some(({ type, data }) => type === 'key' && data.id === caller.id)) raw.destroy();
        if (events.some(({ type }) => type === 'tags')) findTagged().catch(() => raw.destroy());
        const wanted = events.filter((event) => passes(query, tagged, event));
        if (wanted.length > 0)
          send(wanted.map(({ type, data }) => `event: ${type}\ndata: ${JSON.stringify(data)}\n\n`).join(''));
      };
      const unwatch = await bus.watch();
      const wants: Follower['wants'] = ({ device, metric = query.metric?.[0] }) =>
        passes(query, tagged, { type: 'reading', data: { device, metric } });
      const unfollow = await readings
        .follow({ wants, take: listener, interrupt: () => raw.destroy() })
        .catch((error) => {
          unwatch();
          throw error;
        });
      const leave = (): void => {
        unfollow();
        unwatch();
      };
      reply.hijack();
      if (raw.destroyed) return leave();
      const heartbeat = setInterval(() => send(':\n\n'), HEARTBEAT_MS);
      readers.add(raw);
      bus.on('events', listener);
      raw.on('close', () => {
        clearInterval(heartbeat);
        readers.delete(raw);
        bus.off('events', listener);
        leave();
      });
      const inherited = reply.getHeaders() as Record<string, string>;
      raw.writeHead(200, {
        ...inherited,
        'content-type': 'text/event-stream',
        'cache-control': 'no-store',
        'x-accel-buffering': 'no',
      });
      send('retry: 1000\n\n');
    },
  );
}
