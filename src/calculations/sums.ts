import type jsep from 'jsep';
import type { Sum } from '../history/meter/sums.ts';
import type { Series } from '../storage/reading.ts';
import type { Formula } from './formula.ts';

type Linear = { constant: number; terms: { name: string; factor: number; optional: boolean }[] };

const times = ({ constant, terms }: Linear, by: number): Linear => ({
  constant: constant * by,
  terms: terms.map((term) => ({ ...term, factor: term.factor * by })),
});

function joined(operator: string, left: Linear, right: Linear): Linear | undefined {
  const [byLeft, byRight] = [left, right].map(({ constant, terms }) => (terms.length > 0 ? undefined : constant));
  if (operator === '+') return { constant: left.constant + right.constant, terms: [...left.terms, ...right.terms] };
  if (operator === '-') return joined('+', left, times(right, -1));
  if (operator === '*' && byLeft !== undefined) return times(right, byLeft);
  if (operator === '*' && byRight !== undefined) return times(left, byRight);
  if (operator === '/' && byRight) return times(left, 1 / byRight);
  const isOptional = operator === '??' && byRight === 0 && left.constant === 0;
  return isOptional ? { ...left, terms: left.terms.map((term) => ({ ...term, optional: true })) } : undefined;
}

function linearOf(given: jsep.Expression): Linear | undefined {
  const node = given as jsep.CoreExpression;
  if (node.type === 'Identifier') return { constant: 0, terms: [{ name: node.name, factor: 1, optional: false }] };
  if (node.type === 'Literal') return typeof node.value === 'number' ? { constant: node.value, terms: [] } : undefined;
  if (node.type === 'CallExpression' && node.callee.name === 'round')
    return linearOf(node.arguments[0] as jsep.Expression);
  if (node.type === 'UnaryExpression') {
    const inner = linearOf(node.argument);
    return inner && joined(node.operator, { constant: 0, terms: [] }, inner);
  }
  const [left, right] = node.type === 'BinaryExpression' ? [linearOf(node.left), linearOf(node.right)] : [];
  return left && right && joined(String(node.operator), left, right);
}

/** Undefined unless the formula only adds, subtracts and scales its inputs. */
export function sumOf({ tree, isIntegral, names }: Formula, inputs: Series[]): Sum | undefined {
  const { constant = 0, terms = [] } = (!isIntegral && linearOf(tree)) || {};
  if (terms.length === 0 || ![constant, ...terms.map(({ factor }) => factor)].every(Number.isFinite)) return undefined;
  return {
    constant,
    terms: terms.map(({ name, ...term }) => ({ ...(inputs[names.indexOf(name)] as Series), ...term })),
  };
}
