// Follows units through an expression, as far as they are certain. A product may be anything, as a price times an amount is.
import type jsep from 'jsep';
import { UserError } from '../base/errors.ts';
import { isSameUnit, nameOfUnit, type Unit, unitOf } from '../base/units.ts';
import type { Formula } from './formula.ts';

/** `source` names the input that it comes from. */
type Known = Unit & { source: string };

const OVER_HOURS: Record<string, string> = { W: 'Wh', VA: 'VAh', var: 'varh', A: 'Ah' };
const PER_HOUR: Record<string, number> = { h: 1, min: 60, s: 3600 };
const SAME_ON_BOTH_SIDES = ['+', '-', '%', '??'];
const COMPARISONS = ['==', '!=', '<', '<=', '>', '>='];
const KEEPING = ['abs', 'floor', 'ceil', 'trunc', 'round'];
/** A difference of temperatures is in kelvin. */
const ALIKE: Record<string, string> = { K: '°C', '%RH': '%', '%H': '%' };

function read(written: string | undefined, source: string): Known | undefined {
  return written ? { ...(unitOf(written) ?? { base: written, power: 0, factor: 1 }), source } : undefined;
}

function plain(unit: Unit): Unit {
  if (unit.base === 'm³') return { ...unit, base: 'l', power: unit.power + 3 };
  return { ...unit, base: ALIKE[unit.base] ?? unit.base };
}

function mismatch(one: Known, other: Known): UserError {
  const cure = plain(one).base === plain(other).base ? '; multiply or divide one of them, so that they agree' : '';
  return new UserError(
    `the units do not add up: ${one.source} is in ${nameOfUnit(one)}, and ${other.source} is in ${nameOfUnit(other)}${cure}`,
  );
}

function common(units: (Known | undefined)[]): Known | undefined {
  const [first, ...others] = units.filter((unit) => unit !== undefined);
  const odd = first && others.find((other) => !isSameUnit(plain(first), plain(other)));
  if (odd) throw mismatch(first, odd);
  return first;
}

/** A factor of a thousand, a million and so on changes the prefix. */
function scaled(unit: Known | undefined, factor: jsep.Expression, direction: number): Known | undefined {
  const power = factor.type === 'Literal' ? Math.log10(Number(factor.value)) : Number.NaN;
  return unit && power % 3 === 0 ? { ...unit, power: unit.power - direction * power } : undefined;
}

function overHours(unit: Known | undefined): Known | undefined {
  const [, amount = '', per = ''] = /^(.*)\/(h|min|s)$/.exec(unit?.base ?? '') ?? [];
  if (unit && per) return { ...unit, base: amount, factor: unit.factor * (PER_HOUR[per] as number) };
  return unit && Object.hasOwn(OVER_HOURS, unit.base) ? { ...unit, base: OVER_HOURS[unit.base] as string } : undefined;
}

function follow(given: jsep.Expression, inputs: Map<string, Known | undefined>): Known | undefined {
  const node = given as jsep.CoreExpression;
  const inner = (child: jsep.Expression): Known | undefined => follow(child, inputs);
  if (node.type === 'Identifier') return inputs.get(node.name);
  if (node.type === 'UnaryExpression') {
    const unit = inner(node.argument);
    return '+-'.includes(node.operator) ? unit : undefined;
  }
  if (node.type === 'ConditionalExpression')
    return common([node.test, node.consequent, node.alternate].map(inner).slice(1));
  if (node.type === 'CallExpression') {
    const [name, units] = [String(node.callee.name), node.arguments.map(inner)];
    return ['min', 'max'].includes(name) ? common(units) : KEEPING.includes(name) ? units[0] : undefined;
  }
  if (node.type !== 'BinaryExpression') return undefined;
  const [{ operator }, left, right] = [node, inner(node.left), inner(node.right)];
  if (SAME_ON_BOTH_SIDES.includes(operator)) return common([left, right]);
  if (operator === '*') return scaled(left, node.right, 1) ?? scaled(right, node.left, 1);
  // A ratio of kW to W would be wrong by a thousand.
  const isRatio = operator === '/' && left && right && plain(left).base === plain(right).base;
  if (isRatio || COMPARISONS.includes(operator)) common([left, right]);
  return operator === '/' ? scaled(left, node.right, -1) : undefined;
}

/** The unit of the result. It throws if those of the inputs do not fit each other, or the one that is `stated`. */
export function checkUnits(formula: Formula, units: (string | undefined)[], stated?: string): string | undefined {
  const inputs = new Map(formula.names.map((name, place) => [name, read(units[place], name)]));
  const inner = follow(formula.tree, inputs);
  const found = formula.isIntegral ? overHours(inner) : inner;
  common([found && { ...found, source: 'the result' }, read(stated, 'the calculation')]);
  return stated ?? (found && nameOfUnit(found));
}
