// What no sane client sends. All of it is made here, from a seed.
import fc from 'fast-check';

const MIB = 2 ** 20;
const TIME = 1_767_225_600_000;

/** `part` again and again between two ends, up to about so many bytes. */
export const filled = (start: string, part: string, end: string, bytes = MIB) =>
  start + part.repeat(Math.floor((bytes - start.length - end.length) / part.length)) + end;

export const nested = (depth: number, open = '[', close = ']') => `${open.repeat(depth)}0${close.repeat(depth)}`;

const distinct = (count: number, entry: (name: string) => string) =>
  Array.from({ length: count }, (_, n) => entry(`k${n.toString(36)}`)).join();

const records = (list: string) => `{"v":1,"stream":"s${list.length}","seq":0,"records":[${list}]}`;

/** Bodies close to the limit, each of which is costly for some way of reading it. */
export const HEAVY: Record<string, () => string> = {
  'JSON encoded twice and cut short': () => filled('"[', '{\\"values\\":{\\"t\\":1}},', ''),
  'a list of zeros': () => filled('[', '0,', '0]'),
  'a list of empty objects': () => filled('[', '{},', '{}]'),
  'a list of nan': () => filled('[', 'nan,', '0]'),
  'white space': () => filled('', ' ', 'x'),
  'one long number': () => filled('{"values":{"t":', '1', '}}'),
  'one deep list': () => nested(MIB / 2 - 1),
  'many deep lists': () => filled('[', `{"values":{"t":${nested(3000)}}},`, '0]'),
  'many bad values': () =>
    `{"time":"1767225600.${'0'.repeat(300_000)}","values":{${distinct(50_000, (name) => `"${name}":[]`)}}}`,
  'many keys': () => `{${distinct(100_000, (name) => `"${name}":0`)}}`,
  'many commands': () => filled('{"commands":[', '{},', '{}]}'),
  'many links and frames': () =>
    `${filled('{"v":1,"online":true,"stream":"s","links":[', '{},', '{}]', MIB / 2)},${filled('"frames":[', '{},', '{}]}', MIB / 2 - 1)}`,
  'a deep version': () => `{"v":${nested(100_000)}}`,
  'records that are none': () => records(Array(20_000).fill('{"type":"error"}').join()),
  'records of ever new devices': () => records(distinct(20_000, (name) => `[${TIME},"${name}","m",null]`)),
  'many counters': () =>
    records(
      `{"type":"counters","time":0,"of":"device","name":"d","counts":{${distinct(30_000, (name) => `"${name}":9007199254740991`)}}}`,
    ),
};

/** Spellings that `JSON.stringify` would not write. */
const ODD = [
  ...[
    'nan',
    '-inf',
    'NaN',
    '1e999',
    '-0',
    '5e-324',
    '1e290',
    '9007199254740991',
    '9007199254740993',
    '-1',
    '0.5',
    '1e14',
    '1e21',
  ],
  ...[
    '""',
    '"\\u0000"',
    '"\\ud800"',
    '"__proto__"',
    '"constructor"',
    `"${'é'.repeat(5000)}"`,
    '"0000-00-00T00:00:00Z"',
  ],
  ...[
    'null',
    'true',
    '[]',
    '{}',
    '{"\\u0000inexact":{"toString":1}}',
    '{"toString":1,"valueOf":1}',
    '{"__proto__":{"a":1}}',
  ],
  ...['{"\\u0000":1}', '{"length":1e9}', nested(101), nested(4000), nested(4000, '{"a":', '}')],
];

const json = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(...ODD) },
  fc.json({ maxDepth: 2, stringUnit: 'binary' }),
);

/** The JSON of a good value, in which some parts are replaced. */
function withOddParts(value: unknown, chance: number): fc.Arbitrary<string> {
  const parts = value instanceof Object ? Object.entries(value) : [];
  const whole =
    parts.length === 0
      ? fc.constant(JSON.stringify(value))
      : fc
          .tuple(...parts.map(([, part]) => withOddParts(part, chance)))
          .map((texts) =>
            Array.isArray(value)
              ? `[${texts}]`
              : `{${texts.map((text, n) => `${JSON.stringify(parts[n][0])}:${text}`)}}`,
          );
  return fc.oneof({ weight: chance, arbitrary: whole }, json);
}

/** A good value with odd parts, its text with a piece cut out or put in, or any bytes. */
export function mutilated(value: unknown): fc.Arbitrary<Buffer> {
  const odd = withOddParts(value, Math.max(4, Math.round(JSON.stringify(value).length / 20)));
  const slip = fc.constantFrom('', '"', '\\', '{', ']', ',', '\0', 'nan', '\ufeff');
  const cut = fc.tuple(odd, fc.nat(), fc.nat(8), slip).map(([text, place, removed, added]) => {
    const at = place % text.length;
    return text.slice(0, at) + added + text.slice(at + removed);
  });
  return fc
    .oneof({ weight: 8, arbitrary: odd }, { weight: 2, arbitrary: cut }, fc.uint8Array())
    .map((body) => Buffer.from(body));
}

const ID = '11111111-1111-4111-8111-111111111111';
const fault = { code: 1, name: 'E', description: 'd', value: 1 };
const offers = [
  { name: 'go', description: '', params: { type: 'object', properties: { a: { default: 1 } } }, duration: 1 },
];
const report = { id: ID, status: 'failed', result: { a: [1] }, error: fault, attempts: 1 };

/** A good message of each kind, by its topic's ends. */
export const GOOD: [kind: 'device' | 'gateway', channel: string, body: unknown][] = [
  ['device', 'telemetry', [{ id: 1, time: TIME, values: { a: 1, b: 'x' } }, { values: { a: 2 } }]],
  ['device', 'status', { online: true, commands: offers }],
  ['device', 'results', report],
  [
    'gateway',
    'status',
    {
      v: 1,
      online: true,
      stream: 's',
      echo: TIME,
      time: TIME,
      version: '1',
      clockSkewMs: 0,
      spool: { records: 1, bytes: 1, oldest: TIME },
      links: [{ name: 'l', driver: 'x', address: 'a', state: 'open', error: null }],
    },
  ],
  [
    'gateway',
    'frames',
    {
      v: 1,
      frames: [{ link: 'l', n: 1, order: 1, time: TIME, direction: 'in', bytes: '00', meaning: 'm', reason: 'r' }],
    },
  ],
  ...[
    [TIME, 'd', 'm', 1, TIME],
    { type: 'error', time: TIME, device: 'd', ...fault },
    { type: 'counters', time: TIME, of: 'device', name: 'd', counts: { framesOk: 1 } },
    { type: 'device', time: TIME, device: 'd', driver: 'x', link: 'l', units: { m: 'V' }, commands: offers },
    {
      type: 'state',
      time: TIME,
      device: 'd',
      settings: { s: { desired: { a: 1 }, applied: null, error: fault } },
      needs: ['go'],
    },
    { type: 'command', time: TIME, ...report },
    {
      type: 'gap',
      time: TIME,
      reason: 'r',
      detail: 'd',
      records: 1,
      range: { stream: 's', first: 1, last: 2, from: TIME, to: TIME },
    },
  ].map((record) => ['gateway', 'records', { v: 1, stream: 'STREAM', seq: 0, clockOffset: 0, records: [record] }]),
];
