import type { Keys } from './profiles.ts';

export const isMapping = (value: unknown): value is Keys => value instanceof Object && !Array.isArray(value);

/** Keys that exclude each other, so that the user's one takes the place of the profile's. */
const RIVALS = [
  ['at', 'pattern', 'column', 'key'],
  ['text', 'hex'],
  ['register', 'ref'],
];
/** Mappings whose keys are names. */
const NAMED = ['metrics', 'fields', 'commands', 'params', 'constants', 'enum', 'codes'];

/** Mappings are merged key by key, and `null` removes a key. Anything else of the user's replaces the profile's. */
export function overridden(base: unknown, given: unknown, parent = ''): unknown {
  if (!isMapping(given)) return given;
  const result = new Map(Object.entries(isMapping(base) ? base : {}));
  for (const [key, value] of Object.entries(given)) {
    const rivals = NAMED.includes(parent) ? [] : (RIVALS.find((group) => group.includes(key)) ?? []);
    for (const rival of rivals) if (!Object.hasOwn(given, rival)) result.delete(rival);
    // A null that removes nothing stays, to be reported: the name may be misspelt.
    if (value === null && result.has(key)) result.delete(key);
    else result.set(key, overridden(result.get(key), value, NAMED.includes(parent) ? '' : key));
  }
  return Object.fromEntries(result);
}

/** `poll: 5s` sets the rate of a profile's requests, and keeps what they send. */
function withRate(base: unknown, given: unknown): unknown {
  const every = isMapping(given) && Object.keys(given).join() === 'every' ? given.every : given;
  const isRate = typeof every === 'string' || typeof every === 'number';
  if (!isRate || !(base instanceof Object)) return isRate ? every : given;
  return Array.isArray(base) ? base.map((poll) => ({ ...poll, every })) : { every };
}

/** A profile's device keys under the user's. A metric is found by its name, in whichever message or model it stands. */
export function overriddenDevice(profile: Keys, given: Keys): Keys {
  const base = structuredClone(profile);
  const own = { ...given, ...('poll' in given && { poll: withRate(base.poll, given.poll) }) } as Keys;
  const listed = (keys: Keys, key: string): Keys[] => (key in given ? [] : [keys[key] ?? []].flat().filter(isMapping));
  const layouts = [...listed(base, 'messages'), ...listed(base, 'models')];
  const nested = [...layouts, ...[base, ...layouts].flatMap((layout) => listed(layout, 'repeat'))];
  if (isMapping(given.metrics)) {
    const rest = Object.entries(given.metrics).filter(([name, field]) => {
      const has = ({ metrics }: Keys): boolean => isMapping(metrics) && Object.hasOwn(metrics, name);
      const owners = nested.filter(has);
      for (const layout of owners) layout.metrics = overridden(layout.metrics, { [name]: field }, 'metrics');
      return owners.length === 0 || has(base);
    });
    own.metrics = Object.fromEntries(rest);
    if (rest.length === 0) delete own.metrics;
  }
  return overridden(base, own) as Keys;
}
