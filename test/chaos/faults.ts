import { setTimeout as sleep } from 'node:timers/promises';

/** Begins a fault, and gives what mends it. */
export type Fault = () => Promise<() => unknown>;

export const killing =
  (victim: { kill(): unknown }, start: () => unknown): Fault =>
  async () => {
    await victim.kill();
    return start;
  };

export function lineFaults(name: string, proxy): Record<string, Fault> {
  const fault = (begin) => async () => {
    begin();
    return proxy.heal;
  };
  return {
    [`${name} cut`]: fault(proxy.refuse),
    [`${name} stalled`]: fault(proxy.stall),
    [`${name} half open`]: fault(proxy.halfOpen),
  };
}

const SLOW_MS = 20_000;

/** It outlasts its turn, so that the next faults strike on a slow line. */
export const slowing =
  (proxy): Fault =>
  async () => {
    proxy.slow({ bytesPerSecond: 2000, roundTripMs: 600, loss: 0.05 });
    return () => void setTimeout(() => proxy.slow(), SLOW_MS).unref();
  };

export const restarting = (victim: { stop(): unknown }, start: () => unknown): Fault =>
  killing({ kill: () => victim.stop() }, start);

export const filling =
  (disk): Fault =>
  () =>
    disk.fill().then(() => disk.free);

/** How long a process may take to see that its faked clock was set. */
const STEP_SEEN_MS = 1200;

/** Takes the shifts in turn. `meanwhile` is a further fault, which ends while the clock is still wrong. */
export function stepping(clock, shifts: string[], meanwhile?: Fault): Fault {
  let turn = 0;
  return async () => {
    clock.set(shifts[turn++ % shifts.length]);
    await sleep(STEP_SEEN_MS);
    await (await meanwhile?.())?.();
    return () => clock.set('+0');
  };
}
