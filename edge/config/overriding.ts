import { ConfigError } from '../../src/protocols/config-error.ts';
import { tableOf } from '../../src/protocols/modbus/register-map.ts';
import { suggest } from '../../src/protocols/suggest.ts';
import { isMapping, type Keys } from './keys.ts';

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
  if (!NAMED.includes(parent)) {
    // A reference names the table too.
    if ('register' in given && result.has('ref')) result.set('table', tableOf(result.get('ref')));
    if ('ref' in given) result.delete('table');
  }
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

const PLACES = [...RIVALS.flat(), 'value'];
const namesIn = ({ metrics }: Keys): string[] => (isMapping(metrics) ? Object.keys(metrics) : []);

/** Where a metric goes that the profile does not have. `messages` are those of the profile's that give readings. */
function homeOf(name: string, field: unknown, base: Keys, messages: Keys[], known: string[]): Keys {
  const path = ['metrics', name];
  const homes = messages.length === 0 || base.metrics || base.format ? [base] : messages;
  const [home = base] = homes;
  const placed = isMapping(field) && PLACES.some((key) => key in field);
  // A profile that names no metric has a format, in which the name is a key.
  if (!placed && known.length > 0)
    throw new ConfigError(
      path,
      `the profile has no such metric, and a new one needs its place; ${suggest(name, known)}`,
    );
  if (homes.length > 1)
    throw new ConfigError(
      path,
      'the profile has several messages that this might belong to; add it to a copy, which "wireloom profiles NAME" prints',
    );
  return home;
}

/** A profile's device keys under the user's. A metric is found by its name, in whichever message or model it stands. */
export function overriddenDevice(profile: Keys, given: Keys): Keys {
  const base = structuredClone(profile);
  const own = { ...given, ...('poll' in given && { poll: withRate(base.poll, given.poll) }) } as Keys;
  if (!isMapping(given.metrics)) return overridden(base, own) as Keys;
  const listed = (keys: Keys, key: string): Keys[] => (key in given ? [] : [keys[key] ?? []].flat().filter(isMapping));
  const outer = [base, ...listed(base, 'messages'), ...listed(base, 'models')];
  const layouts = [...outer, ...outer.flatMap((layout) => listed(layout, 'repeat'))];
  const messages = listed(base, 'messages').filter(({ metrics, format, repeat }) => metrics ?? format ?? repeat);
  const known = [...new Set(layouts.flatMap(namesIn))];
  for (const [name, field] of Object.entries(given.metrics)) {
    const owners = layouts.filter((layout) => namesIn(layout).includes(name));
    for (const layout of owners.length > 0 ? owners : [homeOf(name, field, base, messages, known)])
      layout.metrics = overridden(layout.metrics, { [name]: field }, 'metrics');
  }
  delete own.metrics;
  return overridden(base, own) as Keys;
}
