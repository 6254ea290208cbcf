import { isAbsolute, resolve } from 'node:path';
import { isMap, isNode, isPair, isScalar, type Node, type Pair, stringify, visit, type YAMLMap } from 'yaml';
import { fitsAVersion } from '../../src/contract/remote-config.ts';
import type { Profiles } from '../config/profiles.ts';
import type { YamlFile } from '../config/yaml-file.ts';

interface Edit {
  from: number;
  to: number;
  text: string;
}

const TOO_LONG = '# The links of edge.yaml are longer than a version may be.\n';

const ONE_VARIABLE = /^["']?\$\{\w+\}["']?$/;
const COMMENT_WITH_SECRET = /(^|[ \t])#.*(password|secret|token|:\/\/\S*[@?]).*$/gim;

const variable = (name: string): string => `\${${name}}`;
const withoutSecrets = (url: string): string =>
  url.replace(/\/\/.*@/s, () => `//${variable('LOGIN')}@`).replace(/\?.*/s, () => `?${variable('QUERY')}`);
const keyOf = (pair: unknown): unknown => (isPair(pair) && isScalar(pair.key) ? pair.key.value : undefined);
const indented = (text: string, by: string): string => text.replace(/^(?=.)/gm, by);

/** A variable takes a secret's place, so that no version is taken until somebody has put the secret back. */
function editsOf({ document, text }: YamlFile, folder: string): Edit[] {
  const edits: Edit[] = [];
  visit(document, {
    Pair(_, pair, ancestors) {
      const { value } = pair;
      if (!isNode(value) || !value.range) return;
      const [from, to] = value.range;
      const written = text.slice(from, to);
      const replace = (by: string): void =>
        void edits.push({ from, to: from + written.trimEnd().length, text: JSON.stringify(by) });
      const [key, parent] = [keyOf(pair), keyOf(ancestors.at(-2))];
      const given = isScalar(value) && typeof value.value === 'string' ? value.value : '';
      if (key === 'password' && !isMap(value) && !ONE_VARIABLE.test(written)) replace(variable('PASSWORD'));
      else if (key === 'url' && given && /[@?]/.test(written))
        replace(withoutSecrets(written.trim().replace(/^["']|["']$/g, '')));
      else if (key === 'path' && parent === 'serial' && given && !written.includes('${') && !isAbsolute(given))
        replace(resolve(folder, given));
    },
  });
  return edits;
}

/** A part of the file as its user wrote it, moved to the left margin. */
function excerpt({ text }: YamlFile, first: Node, last: Node, inFlow: boolean, edits: Edit[] = []): string {
  const [start, end] = [first.range?.[0] ?? 0, last.range?.[2] ?? text.length];
  let part = text.slice(start, end);
  for (const { from, to, text: by } of edits.filter(({ from }) => from >= start && from < end).reverse())
    part = part.slice(0, from - start) + by + part.slice(to - start);
  const column = start - text.lastIndexOf('\n', start - 1) - 1;
  return `${part.replace(new RegExp(`\\n {0,${inFlow ? 0 : column}}`, 'g'), inFlow ? '\n  ' : '\n').trimEnd()}\n`;
}

function dbcSection(file: YamlFile, { dbcs }: Profiles): string {
  const texts = [...Object.entries<string>(Object(file.value).dbcs ?? {}), ...dbcs.texts].map(([name, text]) => [
    name,
    text
      .replace(/\r\n?/g, '\n')
      .replace(/[^\P{Cc}\n\t]/gu, ' ')
      .replaceAll('${', () => '$${')
      .trim()
      .concat('\n'),
  ]);
  return texts.length > 0
    ? stringify({ dbcs: Object.fromEntries(texts) }, { blockQuote: 'literal', lineWidth: 0 })
    : '';
}

/** The links of edge.yaml as the text of a version, for a first one to start from. Its profiles and DBC files come along. */
export function portableLinks(file: YamlFile, profiles: Profiles, folder: string): string {
  const root = file.document.contents as YAMLMap;
  const edits = editsOf(file, folder);
  const written = ({ key, value }: Pair, { flow = false }: YAMLMap): string =>
    excerpt(file, key as Node, (value ?? key) as Node, flow, edits);
  const links = root.items.find((pair) => keyOf(pair) === 'links');
  const inside = root.get('profiles');
  const own = [
    ...(isMap(inside) ? inside.items.map((pair) => written(pair, inside)) : []),
    ...[...profiles.files].map(([name, profile]) => {
      const whole = profile.document.contents as YAMLMap;
      return `${JSON.stringify(name)}:\n${indented(excerpt(profile, whole, whole, whole.flow ?? false), '  ')}`;
    }),
  ];
  const section = own.length > 0 ? `profiles:\n${indented(own.join(''), '  ')}` : '';
  const list = links && root.get('links') ? written(links, root) : 'links: []\n';
  // In the file's order, since either may have anchors for the other.
  const linksFirst =
    links && isMap(inside) && root.items.indexOf(links) < root.items.findIndex(({ value }) => value === inside);
  const text =
    (linksFirst ? list + section : section + list).replace(COMMENT_WITH_SECRET, '') + dbcSection(file, profiles);
  return fitsAVersion(text) ? text : TOO_LONG;
}
