import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../support/processes.ts';
import { query } from '../support/services.ts';

/** Each command with each of its flags, such as `key add --role <role>`. */
export async function flagsOf(cli: string, words: string[] = []) {
  const help = await run([process.execPath, cli, ...words, '--help']);
  const flags = [...help.matchAll(/^ {2}(?:-\w, )?(--[\w-]+(?: [<[]\S+)?)/gm)].map(([, flag]) =>
    [...words, flag].join(' '),
  );
  const commands = [...(help.split('\nCommands:\n')[1] ?? '').matchAll(/^ {2}(?!help)([a-z-]+)/gm)];
  for (const [, name] of commands) flags.push(...(await flagsOf(cli, [...words, name])));
  return flags;
}

export const variablesOf = (root: string) => [
  ...new Set(
    readFileSync(join(root, 'docs/reference/environment.md'), 'utf8').match(
      /\b(WIRELOOM_[A-Z_]+|(DATABASE|REDIS|MQTT)_URL)\b/g,
    ),
  ),
];

/** With their places, since `SELECT *` shows those. */
export const viewColumnsOf = async (url: string) =>
  (
    await query(
      url,
      `SELECT concat_ws(' ', table_name, ordinal_position, column_name, udt_name) AS line
       FROM information_schema.columns WHERE table_schema = 'reporting' ORDER BY table_name, ordinal_position`,
    )
  ).map(({ line }) => line);

export async function metricsOf(api) {
  const response = await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${api.key}` } });
  return (await response.text()).match(/(?<=^# TYPE )wireloom_.*/gm);
}

/** The names of the types that the package exports. */
export function exportsOf(root: string) {
  const read = (path) => readFileSync(join(root, 'dist/src', path), 'utf8');
  return [...read('index.d.ts').matchAll(/export type (?:\* from '(.*)\.[jt]s'|\{([^}]*)\})/g)].flatMap(
    ([, module, names]) =>
      module ? read(`${module}.d.ts`).match(/(?<=^export (interface|type) )\w+/gm) : names.match(/\w+/g),
  );
}

/** Where a document no longer offers what `released` did. Requests may take more, and answers may give more. */
export function brokenPromises(released, today, path = ''): string[] {
  if (Array.isArray(released) && Array.isArray(today)) {
    const added = today.filter((item) => !released.includes(item));
    if (path.endsWith('.required') && !path.includes('.responses.'))
      return added.map((name) => `${path}: ${name} is new`);
    const lost = released.filter((item) => today.every((other) => brokenPromises(item, other, `${path}[]`).length > 0));
    const demanded = path.endsWith('.parameters')
      ? today.filter(({ name, required }) => required && !released.some((known) => known.name === name))
      : [];
    return [...lost, ...demanded].map((item) => `${path}: ${JSON.stringify(item)}`);
  }
  // A query parameter that may now be repeated is still taken alone, and a pattern may give way to a wider check.
  if (path.endsWith('.parameters[].schema') && released.type !== 'array')
    return brokenPromises(
      { ...released, pattern: today.pattern && released.pattern },
      today.items ?? today,
      `${path}.`,
    );
  if (!(released instanceof Object && today instanceof Object))
    return released === today ? [] : [`${path}: ${JSON.stringify(released)} is now ${JSON.stringify(today)}`];
  return Object.keys(released)
    .filter((key) => !(['summary', 'description'].includes(key) && typeof released[key] === 'string'))
    .filter((key) => !(key === 'additionalProperties' && released[key] === false))
    .flatMap((key) => brokenPromises(released[key], today[key], `${path}.${key}`));
}
