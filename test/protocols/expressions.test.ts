import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileExpression } from '../../src/protocols/expressions/expression.ts';

const RUNS = { seed: 20_261_222, numRuns: 500 };
const NAMES = new Map(Object.entries({ a: 6, b: -4, side: 'S', stamp: '260329023000', gone: undefined }));

const evaluate = (source) =>
  compileExpression(source, (name) => {
    if (!NAMES.has(name)) throw new Error(`no ${name}`);
    return () => NAMES.get(name);
  })(undefined);

test.each([
  ['a + b * 2', -2],
  ['2 ** 3 ** 2', 512],
  ['0.1 + 0.2', 0.3],
  ['trunc(4807.038 / 100) + 4807.038 % 100 / 60', 48.1173],
  ['a & 0x0F == 6', 1],
  ['0xFFFFFFFF & 0x80000000', 2 ** 31],
  ['1 << 40 | 0b11', 2 ** 40 + 3],
  ['-8 >> 1', -4],
  ['~a', -7],
  ['bit(a, 2)', 1],
  ['round(1.005, 2)', 1.01],
  ['round(-2.5)', -3],
  ['side == "S" ? -a : a', -6],
  ['slice(stamp, 2, 4) == 3', 1],
  ['gone + 1', undefined],
  ['gone ? 1 : 2', undefined],
  ['gone ?? a', 6],
  ['has(gone) || has(a)', 1],
  ['gone > 0 && b > 0', 0],
  ['gone > 0 && a > 0', undefined],
  ['date(2026, 1, 15, 12, 0, 0, "Europe/Berlin")', Date.parse('2026-01-15T11:00Z') / 1000],
  ['date(26, 7, 15, 12, 0, 0, "Europe/Berlin")', Date.parse('2026-07-15T10:00Z') / 1000],
  ['date(2026, 10, 25, 2, 30, 0, "Europe/Berlin")', Date.parse('2026-10-25T00:30Z') / 1000],
  ['parseTime("2026-01-15T13:35", "YYYY-MM-DDTHH:mm")', Date.parse('2026-01-15T13:35Z') / 1000],
  ['date(2026, 2, 29, 0, 0, 0)', Number.NaN],
  ['parseTime(stamp, "YYMMDDhhmmss", "-03:30")', Date.parse('2026-03-29T06:00Z') / 1000],
])('%s is %s', (source, value) => {
  expect(evaluate(source)).toBe(value);
});

test.each([
  ['a.constructor', 'must be one expression'],
  ['side["length"]', 'must be one expression'],
  ['this', 'must be one expression'],
  ['a; b', 'must be one expression'],
  ['constructor(1)', 'there is no function "constructor"'],
  ['abs(1)(2)', 'there is no function'],
  ['process', 'no process'],
  ['a = 1', 'is not an expression'],
  ['a +', 'is not an expression'],
  ['rond(a)', 'did you mean "round"?'],
  ['parseTime(stamp, "hhmmss")', 'needs Y, M and D'],
  ['parseTime(stamp, "YYMMDD ss.sss")', 'each in one place'],
  ['min(a)', 'min takes 2 to 16 arguments'],
  ['date(1, 1, 1, 1, 1, 1, "Mars")', '"Mars" is no time zone'],
  [`${'-'.repeat(70)}1`, 'nested more than 64 deep'],
  [`1${' + 1'.repeat(300)}`, 'longer than 1000 characters'],
])('%s is refused', (source, message) => {
  expect(() => evaluate(source)).toThrow(message);
});

test('whole numbers give what big integers give', () => {
  const exact = {
    '+': (a, b) => a + b,
    '-': (a, b) => a - b,
    '&': (a, b) => a & b,
    '|': (a, b) => a | b,
    '^': (a, b) => a ^ b,
    '<': (a, b) => BigInt(a < b),
    '==': (a, b) => BigInt(a === b),
  };
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      fc.bigInt(-(2n ** 44n), 2n ** 44n).map((value) => [`${value}`, value]),
      fc
        .tuple(tie('tree'), fc.constantFrom(...Object.keys(exact)), tie('tree'))
        .map(([[left, a], operator, [right, b]]) => [`(${left} ${operator} ${right})`, exact[operator](a, b)]),
    ),
  }));
  fc.assert(
    fc.property(tree, ([source, value]) => void expect(evaluate(source)).toBe(Number(value))),
    RUNS,
  );
});

test('any text is refused, or gives a number, a text or nothing', () => {
  const token = fc.constantFrom(...'a side gone 1 0x "x" ( ) , ? : ?? ** - ! ~ << & . [ ] slice round date'.split(' '));
  const property = fc.property(fc.array(token, { maxLength: 7 }), (tokens) => {
    let compiled;
    try {
      compiled = compileExpression(tokens.join(' '), (name) => () => NAMES.get(name));
    } catch (error) {
      return void expect(error.constructor).toBe(Error);
    }
    expect(['number', 'string', 'undefined']).toContain(typeof compiled(undefined));
  });
  fc.assert(property, { ...RUNS, numRuns: 5000 });
});
