import { seeded } from './wait.ts';

export interface LineShape {
  /** In each direction. */
  bytesPerSecond: number;
  roundTripMs: number;
  /** The share of segments that are lost. */
  loss?: number;
}

const SEGMENT_BYTES = 536;
const SHORTEST_TIMEOUT_MS = 200;

/**
 * One direction of a line with an endless queue, as mobile ones seem to have. Loss is as TCP shows it to a program:
 * the segment takes the line again after a timeout that doubles each time, and all behind it waits.
 */
export function slowLine(shapeNow: () => LineShape | undefined, seed: number) {
  const [random, waiting] = [seeded(seed), []];
  let [freeAt, timer] = [0, undefined];
  function advance() {
    clearTimeout(timer);
    while (waiting.length > 0 && (!shapeNow() || waiting[0].at <= performance.now())) waiting.shift().arrive();
    if (waiting.length > 0) timer = setTimeout(advance, Math.min(100, waiting[0].at - performance.now()));
  }
  return (bytes: Buffer, arrive: (segment: Buffer) => void) => {
    const shape = shapeNow();
    const size = shape ? SEGMENT_BYTES : Number.POSITIVE_INFINITY;
    for (let start = 0; start === 0 || start < bytes.length; start += size) {
      const segment = bytes.subarray(start, start + size);
      const { bytesPerSecond = Number.POSITIVE_INFINITY, roundTripMs = 0, loss = 0 } = shape ?? {};
      let [tries, delay] = [1, roundTripMs / 2];
      for (; random() < loss; tries++) delay += (roundTripMs + SHORTEST_TIMEOUT_MS) * 2 ** (tries - 1);
      freeAt = Math.max(freeAt, performance.now()) + (1000 * tries * segment.length) / bytesPerSecond;
      waiting.push({ at: freeAt + delay, arrive: () => arrive(segment) });
    }
    advance();
  };
}
