import { setTimeout as sleep } from 'node:timers/promises';

/** Gives the first truthy result. Errors count as "not yet", and the last one is shown if time runs out. */
export async function until<Result>(
  check: () => Result | Promise<Result>,
  limitMs = 45_000,
): Promise<NonNullable<Result>> {
  const deadline = performance.now() + limitMs;
  for (;;) {
    let cause;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`never came true: ${check}`, { cause });
    await sleep(25);
  }
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

/** Numbers from 0 to 1 that depend only on the seed. */
export function seeded(seed: number) {
  let state = (Math.imul(seed, 2_654_435_761) >>> 1) % 2_147_483_646 || 1;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}
