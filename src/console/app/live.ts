import { EventSourceParserStream } from 'eventsource-parser/stream';
import { useEffect, useRef, useState } from 'preact/hooks';
import { queryOf, request } from './api.ts';
import { Cell } from './cell.ts';
import type { Device, Latest } from './types.ts';

export interface LiveEvent {
  /** `open` says that the stream has begun, and that what came before may have been missed. */
  type: 'open' | 'reading' | 'error' | 'device' | 'command' | 'alarm';
  device: string;
  metric: string;
  time: string;
  value: number | string;
}

export const streamState = new Cell<'none' | 'live' | 'reconnecting'>('none');

/** EventSource cannot send a key, so the stream comes by fetch. */
async function follow(query: string, signal: AbortSignal, hear: (event: LiveEvent) => void): Promise<void> {
  while (!signal.aborted) {
    try {
      const { body } = await request(`/events?${query}`, { signal });
      streamState.set('live');
      hear({ type: 'open' } as LiveEvent);
      await body
        ?.pipeThrough(new TextDecoderStream())
        .pipeThrough(new EventSourceParserStream())
        .pipeTo(new WritableStream({ write: ({ event, data }) => hear({ ...JSON.parse(data), type: event }) }));
    } catch {
      // Shown as reconnecting, below.
    }
    if (signal.aborted) return;
    streamState.set('reconnecting');
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

/**
 * Follows these devices, and gives each one's latest values with what the stream has brought since.
 * A hidden tab lets go of its stream, because a browser has only six connections to a server.
 */
export function useLive(ids: string[], onEvent: (event: LiveEvent) => void): (device: Device) => [string, Latest][] {
  const query = queryOf({ device: ids });
  const fresh = useRef(new Map<string, LiveEvent>());
  const handler = useRef(onEvent);
  const [, redraw] = useState(0);
  handler.current = onEvent;
  useEffect(() => {
    if (!query) return;
    let stop = new AbortController();
    let frame = 0;
    const hear = (event: LiveEvent): void => {
      handler.current(event);
      const key = `${event.device} ${event.metric}`;
      if (event.type !== 'reading' || event.time < (fresh.current.get(key)?.time ?? '')) return;
      fresh.current.set(key, event);
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(redraw);
    };
    const restart = (): void => {
      stop.abort();
      stop = new AbortController();
      if (!document.hidden) void follow(query, stop.signal, hear);
    };
    restart();
    document.addEventListener('visibilitychange', restart);
    return () => {
      stop.abort();
      document.removeEventListener('visibilitychange', restart);
      fresh.current.clear();
      streamState.set('none');
    };
  }, [query]);

  return ({ id, latest }) =>
    Object.entries(latest).map(([metric, stored]) => {
      const heard = fresh.current.get(`${id} ${metric}`);
      return [
        metric,
        heard && heard.time >= stored.time ? { ...stored, time: heard.time, value: heard.value } : stored,
      ];
    });
}
