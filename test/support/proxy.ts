import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { defer } from './cleanup.ts';
import { freePort } from './processes.ts';
import { type LineShape, slowLine } from './slow-line.ts';

/** A TCP proxy on loopback whose connections can be cut, slowed, stalled and left half open. `tap` gives what hears each direction. */
export async function startProxy(url: string, tap?: (way: 'up' | 'down') => (bytes: Buffer) => void) {
  let target = new URL(url);
  const pairs = new Set<{ near: Socket; far: Socket; deaf?: boolean }>();
  let state: 'open' | 'stalled' | 'refusing' = 'open';
  let shape: LineShape | undefined;
  /** What has come through. */
  const counts = { connections: 0, up: 0, down: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    if (state === 'refusing') return near.destroy();
    const pair = { near, far: connect({ port: Number(target.port), host: '127.0.0.1', noDelay: true }), deaf: false };
    pairs.add(pair);
    counts.connections++;
    for (const [from, to] of [
      [near, pair.far],
      [pair.far, near],
    ]) {
      const way = from === near ? 'up' : 'down';
      const [carry, hear] = [slowLine(() => shape, 2 * counts.connections + Number(way === 'up')), tap?.(way)];
      const arrive = (bytes) => {
        if (pair.deaf || !to.writable) return;
        counts[way] += bytes.length;
        hear?.(bytes);
        to.write(bytes);
      };
      from.on('data', (bytes) => carry(bytes, arrive));
      from.on('error', () => {});
      from.on('close', () => {
        if (pair.deaf) return;
        pairs.delete(pair);
        carry(Buffer.alloc(0), () => to.end());
      });
      if (state === 'stalled') from.pause();
    }
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const each = (action: (socket: Socket) => unknown) => {
    for (const { near, far } of pairs) [near, far].forEach(action);
  };
  const proxy = {
    url: url.replace(`:${target.port}`, `:${port}`),
    counts,
    slow(to?: LineShape) {
      shape = to;
    },
    /** New connections go elsewhere, as after a change in DNS. */
    lead(to: string) {
      target = new URL(to);
    },
    cut: () => each((socket) => socket.destroy()),
    refuse() {
      state = 'refusing';
      proxy.cut();
    },
    stall() {
      state = 'stalled';
      each((socket) => socket.pause());
    },
    /** The far side sees the connection end; the near side hears nothing more, and is never told. */
    halfOpen() {
      for (const pair of pairs) Object.assign(pair, { deaf: true }).far.destroy();
    },
    heal() {
      [state, shape] = ['open', undefined];
      each((socket) => socket.resume());
    },
  };
  defer(() => {
    proxy.cut();
    server.close();
  });
  return proxy;
}
