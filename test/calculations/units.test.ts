import { expect, test } from 'vitest';
import { formulaOf } from '../../src/calculations/formula.ts';
import { checkUnits } from '../../src/calculations/units.ts';

const unitOf = (expression, a, b, stated?) =>
  checkUnits(formulaOf({ expression, inputs: { a: {}, b: {} }, maxAge: '1h' }), [a, b], stated);

test.each([
  ['a + b', 'kWh', 'kwh', undefined, 'kWh'],
  ['a + b', 'kWh', undefined, undefined, 'kWh'],
  ['a + b / 1000', 'kWh', 'Wh', 'kWh', 'kWh'],
  ['0.001 * a - (b ?? 0)', 'l', 'm³', 'm³', 'm³'],
  ['max(a, b) * 1000', 'kW', 'kW', undefined, 'W'],
  ['a * 10.5 + b', 'm³', 'kWh', undefined, 'kWh'],
  ['a * b', 'kWh', '€/kWh', '€', '€'],
  ['a / b', 'kW', 'kW', undefined, undefined],
  ['a - b', '°C', '°C', 'K', 'K'],
  ['a * 1.8 + 32', '°C', undefined, '°F', '°F'],
  ['a - (100 - b) / 5', '°C', '%', undefined, '°C'],
  [
    '243.12 * (ln(b / 100) + 17.62 * a / (243.12 + a)) / (17.62 - ln(b / 100) - 17.62 * a / (243.12 + a))',
    '°C',
    '%',
    '°C',
    '°C',
  ],
  ['a > b', 'V', 'V', undefined, undefined],
  ['a + b', 'pulses', 'pulses', undefined, 'pulses'],
  ['integral(a / 1000)', 'W', undefined, undefined, 'kWh'],
  ['integral(a)', 'm³/h', undefined, 'm³', 'm³'],
])('%s of %s and %s fits', (expression, a, b, stated, unit) => expect(unitOf(expression, a, b, stated)).toBe(unit));

test.each([
  ['a + b', 'kWh', 'W', undefined, 'a is in kWh, and b is in W'],
  ['a - b', 'kWh', 'Wh', undefined, 'a is in kWh, and b is in Wh; multiply or divide'],
  ['a / b', 'kW', 'W', undefined, 'a is in kW, and b is in W'],
  ['a > b ? 1 : 0', '°C', '°F', undefined, 'a is in °C, and b is in °F'],
  ['a + b', 'Wh', 'Wh', 'kWh', 'the result is in Wh, and the calculation is in kWh'],
  ['integral(a)', 'W', undefined, 'kWh', 'the result is in Wh'],
  ['integral(a)', 'l/min', undefined, 'l', 'the result is in 60 l'],
])('%s of %s and %s is refused', (expression, a, b, stated, why) =>
  expect(() => unitOf(expression, a, b, stated)).toThrow(why),
);
