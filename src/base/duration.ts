export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

const UNIT_MS = { ms: 1, s: SECOND_MS, m: MINUTE_MS, min: MINUTE_MS, h: HOUR_MS, d: DAY_MS, w: 7 * DAY_MS };

/** The milliseconds of `500ms`, `1.5s`, `5m` or `5min`, `1h`, `7d` or `2w`; NaN for any other text. */
export function parseDuration(text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(ms|s|m|min|h|d|w)$/.exec(text) ?? [];
  return Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

/** Roughly, such as "3 days". */
export function describeDuration(ms: number): string {
  const units = { days: DAY_MS, hours: HOUR_MS, minutes: MINUTE_MS };
  const [name, size] = Object.entries(units).find(([, length]) => Math.abs(ms) >= 2 * length) ?? ['seconds', SECOND_MS];
  return `${Math.round(Math.abs(ms) / size)} ${name}`;
}
