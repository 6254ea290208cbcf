import jsep from 'jsep';
import { suggest } from '../suggest.ts';
import { FUNCTIONS } from './functions.ts';
import { ARITHMETIC, PRECEDENCE, type Present, UNARY, type Value } from './operators.ts';
import { checkLayout, zoneOffset } from './times.ts';

export type Evaluate<Scope> = (scope: Scope) => Value;
/** Gives the way to a name's value, or throws. */
export type Resolve<Scope> = (name: string) => Evaluate<Scope>;

const MAX_EXPRESSION_LENGTH = 1000;
const MAX_DEPTH = 64;

jsep.removeAllBinaryOps();
for (const [index, operators] of PRECEDENCE.entries())
  for (const operator of operators) jsep.addBinaryOp(operator, index + 1, operator === '**');
jsep.hooks.add('gobble-token', function radixLiteral(found) {
  const [raw] = /^0(x[\da-f]+|b[01]+)(?!\w)/i.exec(this.expr.slice(this.index)) ?? [];
  if (!raw) return;
  this.index += raw.length;
  found.node = { type: 'Literal', value: Number(raw), raw };
});

/**
 * Turns an expression into a function. jsep only parses: the result is made of the closures below, which reach
 * nothing but the names that `resolve` gives. With no loops and no way to grow a text, its cost follows its length.
 */
export function compileTree<Scope>(tree: jsep.Expression, resolve: Resolve<Scope>): Evaluate<Scope> {
  const compile = (given: jsep.Expression, depth: number): Evaluate<Scope> => {
    if (depth > MAX_DEPTH) throw new Error(`is nested more than ${MAX_DEPTH} deep`);
    const inner = (child: jsep.Expression): Evaluate<Scope> => compile(child, depth + 1);
    const node = given as jsep.CoreExpression;
    switch (node.type) {
      case 'Literal': {
        const value =
          typeof node.value === 'string' ? node.value : node.value === null ? undefined : Number(node.value);
        return () => value;
      }
      case 'Identifier':
        return resolve(node.name);
      case 'UnaryExpression':
        return call(UNARY[node.operator] as (operand: Present) => number, [inner(node.argument)]);
      case 'BinaryExpression':
        return binary(node.operator, inner(node.left), inner(node.right));
      case 'ConditionalExpression': {
        const [test, yes, no] = [inner(node.test), inner(node.consequent), inner(node.alternate)];
        return (scope) => {
          const holds = test(scope);
          return holds === undefined ? undefined : holds ? yes(scope) : no(scope);
        };
      }
      case 'CallExpression':
        return builtin(node, node.arguments.map(inner));
      default:
        throw new Error('must be one expression of numbers, texts, names, operators and functions');
    }
  };
  return compile(tree, 0);
}

export const compileExpression = <Scope>(source: string, resolve: Resolve<Scope>): Evaluate<Scope> =>
  compileTree(parseExpression(source), resolve);

export function parseExpression(source: string): jsep.Expression {
  if (source.length > MAX_EXPRESSION_LENGTH) throw new Error(`is longer than ${MAX_EXPRESSION_LENGTH} characters`);
  try {
    return jsep(source);
  } catch (error) {
    throw new Error(`is not an expression: ${(error as Error).message}`);
  }
}

function binary<Scope>(operator: string, left: Evaluate<Scope>, right: Evaluate<Scope>): Evaluate<Scope> {
  if (operator === '??') return (scope) => left(scope) ?? right(scope);
  if (operator === '&&' || operator === '||') {
    // One side may settle it although the other is absent.
    const settling = Number(operator === '||');
    const truth = (value: Value): Value => (value === undefined ? value : Number(Boolean(value)));
    return (scope) => {
      const a = truth(left(scope));
      const b = a === settling ? a : truth(right(scope));
      return b === settling || a !== undefined ? b : undefined;
    };
  }
  const arithmetic = ARITHMETIC[operator];
  const equal = operator === '==';
  return (scope) => {
    const a = left(scope);
    const b = right(scope);
    if (a === undefined || b === undefined) return undefined;
    if (arithmetic) return arithmetic(Number(a), Number(b));
    return Number((typeof a === typeof b ? a === b : Number(a) === Number(b)) === equal);
  };
}

function builtin<Scope>(
  { callee, arguments: given }: jsep.CallExpression,
  operands: Evaluate<Scope>[],
): Evaluate<Scope> {
  const name = callee.type === 'Identifier' ? String(callee.name) : '';
  const [first] = operands;
  if (name === 'has') {
    if (!first || operands.length > 1) throw new Error('has takes 1 argument');
    return (scope) => Number(first(scope) !== undefined);
  }
  const found = FUNCTIONS.get(name);
  if (!found) throw new Error(`there is no function "${name}"; ${suggest(name, ['has', ...FUNCTIONS.keys()])}`);
  const [least, most] = found.takes;
  if (operands.length < least || operands.length > most)
    throw new Error(`${name} takes ${least === most ? least : `${least} to ${most}`} argument${most > 1 ? 's' : ''}`);
  const zone = given[found.zone ?? -1];
  if (zone?.type === 'Literal') checkZone(String(zone.value));
  const layout = given[found.layout ?? -1];
  if (layout?.type === 'Literal') checkLayout(String(layout.value));
  return call(found.call, operands);
}

function checkZone(zone: string): void {
  try {
    zoneOffset(zone, 0);
  } catch {
    throw new Error(`"${zone}" is no time zone; write one such as Europe/Berlin or +01:00`);
  }
}

function call<Scope>(apply: (...values: Present[]) => Present, operands: Evaluate<Scope>[]): Evaluate<Scope> {
  return (scope) => {
    const values = operands.map((operand) => operand(scope));
    return values.includes(undefined) ? undefined : apply(...(values as Present[]));
  };
}
