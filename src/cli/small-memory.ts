import { setFlagsFromString } from 'node:v8';

const FLAGS = [
  // The young generation would grow to 48 MB.
  '--semi-space-growth-factor=1',
  // With one so small, V8 would take frames for long-lived and make them in the old one, which halves the decoders' speed.
  '--no-allocation-site-pretenuring',
  // Garbage is collected before it reaches the 8 MB that V8 allows at the least.
  '--heap-growing-percent=15',
  '--incremental-marking-hard-trigger=40',
  // Each of the compiler's threads keeps as much memory as its largest job took.
  '--max-inlined-bytecode-size-cumulative=200',
  '--no-turbo-loop-peeling',
];

/** Trades some speed for the memory of a small gateway. Call it before the agent's code is loaded, which grows the heap. */
export function keepMemorySmall(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
  // A pool of small buffers lives long enough to grow old, and then waits for a full collection.
  Buffer.poolSize = 0;
}

/** A busy CAN bus makes so much garbage that collecting it in a small young generation takes a quarter of a core. */
export function allowYoungGeneration(): void {
  setFlagsFromString('--semi-space-growth-factor=2');
}
