import { ConfigError } from '../config-error.ts';
import { hint } from '../suggest.ts';
import type { Database, Signal } from './database.ts';

/** Whether a name is those parts in their order, with anything between them. */
function fits(name: string, [first = '', ...rest]: string[]): boolean {
  const last = rest.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first)) return false;
  let index = first.length;
  for (const part of rest) {
    const found = name.indexOf(part, index);
    if (found < 0) return false;
    index = found + part.length;
  }
  return name.slice(index).endsWith(last);
}

/** A pattern is a signal's name, a message's, or `Message.Signal`, and `*` in it stands for anything. */
export function chooseSignals({ messages }: Database, patterns: string[] | undefined): Set<Signal> {
  if (!patterns) return new Set(messages.flatMap(({ signals }) => signals));
  const named = new Map<string, Signal[]>();
  for (const message of messages) {
    for (const signal of message.signals) {
      for (const name of [signal.name, message.name, `${message.name}.${signal.name}`]) {
        if (!named.get(name)?.push(signal)) named.set(name, [signal]);
      }
    }
  }
  const names = [...named.keys()];
  const signalsOf = (pattern: string, index: number): Signal[] => {
    const parts = pattern.split('*');
    const wanted = (name: string): boolean => name.includes('.') === pattern.includes('.') && fits(name, parts);
    const found = (parts.length > 1 ? names.filter(wanted) : [pattern]).flatMap((name) => named.get(name) ?? []);
    if (found.length > 0) return found;
    throw new ConfigError(
      ['signals', index],
      `the DBC file has no signal or message ${pattern}${hint(pattern, names)}`,
    );
  };
  return new Set(patterns.flatMap(signalsOf));
}
