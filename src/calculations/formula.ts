import type jsep from 'jsep';
import { parseDuration } from '../base/duration.ts';
import { messageOf, UserError } from '../base/errors.ts';
import { compileTree, type Evaluate, parseExpression } from '../protocols/expressions/expression.ts';
import type { Value } from '../protocols/expressions/operators.ts';
import { suggest } from '../protocols/suggest.ts';
import type { Settings } from './settings.ts';

/** An expression with its inputs, which are in the order of their names. */
export interface Formula {
  names: string[];
  /** For how many milliseconds a value of each holds. */
  maxAges: number[];
  /** The result is that of `tree`, summed up over the hours. */
  isIntegral: boolean;
  tree: jsep.Expression;
  evaluate: Evaluate<Value[]>;
}

export const namesOf = ({ inputs }: Settings): string[] => Object.keys(inputs).sort();

function integrandOf(tree: jsep.Expression): jsep.Expression | undefined {
  const { type, callee, arguments: given } = tree as jsep.CallExpression;
  return type === 'CallExpression' && callee.name === 'integral' && given.length === 1 ? given[0] : undefined;
}

export function formulaOf(settings: Settings): Formula {
  const names = namesOf(settings);
  const resolve = (name: string): Evaluate<Value[]> => {
    const place = names.indexOf(name);
    if (place < 0) throw new Error(`there is no input "${name}"; ${suggest(name, names)}`);
    return (values) => values[place];
  };
  try {
    const whole = parseExpression(settings.expression);
    const integrand = integrandOf(whole);
    const tree = integrand ?? whole;
    if ((settings.expression.match(/\bintegral\s*\(/g)?.length ?? 0) > (integrand ? 1 : 0))
      throw new Error('integral takes 1 argument, and must be the whole expression, as in integral(p / 1000)');
    const evaluate = compileTree(tree, resolve);
    const maxAges = names.map((name) => parseDuration(settings.inputs[name]?.maxAge ?? settings.maxAge));
    return { names, maxAges, isIntegral: Boolean(integrand), tree, evaluate };
  } catch (error) {
    throw new UserError(`expression: ${messageOf(error)}`);
  }
}
