// A user's regular expression. One such as (\w+ ?)+= would take years over a line, and stop all links and the uplink.
import { setFlagsFromString } from 'node:v8';
import { createContext, Script } from 'node:vm';
import { z } from 'zod';

const LIMIT_MS = 200;
/** For a while after it has been cut off, so that a stream of such lines leaves the agent time for all else. */
const STRICT = { limitMs: 5, forMs: 2000 };

// V8 then hands a search that backtracks too much to its linear engine, and knows the flag `l` of that engine.
setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
setFlagsFromString('--enable-experimental-regexp-engine');

/** The linear engine takes no lookahead, no backreference and no long counted repeat. */
function isLinear(source: string): boolean {
  try {
    return Boolean(new RegExp(source, 'l'));
  } catch {
    return false;
  }
}

const SEARCH = new Script('pattern.exec(text)');
let sandbox: object | undefined;

export type Search = (text: string) => RegExpExecArray | null;

function timed(pattern: RegExp): Search {
  let strictUntil = 0;
  return (text) => {
    const timeout = performance.now() < strictUntil ? STRICT.limitMs : LIMIT_MS;
    sandbox ??= createContext();
    try {
      return SEARCH.runInContext(Object.assign(sandbox, { pattern, text }), { timeout });
    } catch {
      strictUntil = performance.now() + STRICT.forMs;
      throw new Error(`the pattern ${pattern.source} took more than ${timeout} ms over one frame; simplify it`);
    }
  };
}

export const patternSchema = z.string().transform((source, context): Search => {
  try {
    const pattern = new RegExp(source);
    return isLinear(source) ? (text) => pattern.exec(text) : timed(pattern);
  } catch (error) {
    context.addIssue({ code: 'custom', message: (error as Error).message });
    return z.NEVER;
  }
});
