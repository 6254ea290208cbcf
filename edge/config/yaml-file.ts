import { readFileSync } from 'node:fs';
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { z } from 'zod';
import { codeOf, messageOf, UserError } from '../../src/base/errors.ts';
import { decodeText } from '../../src/base/text-encoding.ts';
import { suggest } from '../../src/protocols/suggest.ts';

export type Path = PropertyKey[];
export type Environment = Record<string, string | undefined>;

const MAX_FILE_BYTES = 4 * 1024 * 1024;
const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)\}/g;
const TYPE_NAMES: Record<string, string> = {
  object: 'a mapping of keys to values',
  record: 'a mapping of keys to values',
  array: 'a list',
  string: 'text (put it in quotes)',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
};

function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    if (/^\d+$/.test(issue.keys[0] ?? '')) return 'unknown key; write decimals with a point, not a comma';
    return `unknown key; ${suggest(issue.keys[0] ?? '', Object.keys((issue.inst as z.ZodObject).shape))}`;
  }
  if (issue.input === undefined) return 'is missing';
  if (issue.code === 'invalid_type') return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
  if (issue.code === 'invalid_value') return `must be one of: ${issue.values.join(', ')}`;
  if (issue.code === 'too_small' && issue.origin !== 'number') return 'must not be empty';
  if (issue.code === 'too_small') return `must be at least ${issue.minimum}`;
  if (issue.code === 'too_big' && issue.origin === 'number') return `must be at most ${issue.maximum}`;
  return undefined;
}

export class LineError extends UserError {
  readonly line: number;

  constructor(file: string, line: number, message: string) {
    super(`${file && `${file}, `}line ${line}: ${message}`);
    this.line = line;
  }
}

/** Makes the mistake for a key. */
export type ErrorAt = (path: Path, message: string) => UserError;

export function validate<Output>(schema: z.ZodType<Output>, value: unknown, errorAt: ErrorAt): Output {
  const parsed = schema.safeParse(value, { error: wording, reportInput: true });
  if (parsed.success) return parsed.data;
  const issue = likeliest(parsed.error.issues);
  const key = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
  throw errorAt([...issue.path, ...key], issue.message);
}

/** A YAML file whose mistakes are reported with their line and key. */
export class YamlFile {
  readonly #name: string;
  readonly #lines = new LineCounter();
  readonly document: Document;
  /** What the document's ranges refer to. */
  readonly text: string;
  readonly value: unknown;

  static read(name: string, environment: Environment): YamlFile {
    let bytes: Buffer;
    try {
      bytes = readFileSync(name);
    } catch (error) {
      throw new UserError(
        `cannot read ${name}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}`,
      );
    }
    if (bytes.length > MAX_FILE_BYTES) throw new UserError(`${name} is larger than 4 MB; is it the right file?`);
    return new YamlFile(name, decodeText(bytes), environment);
  }

  /** A remote version has neither a name nor an environment. */
  constructor(name: string, text: string, environment: Environment | undefined) {
    this.#name = name;
    // Pasting from a web page turns indentation into no-break spaces.
    const clean = text.replace(/\r\n?/g, '\n').replace(/^[ \u00a0]+/gm, (indent) => ' '.repeat(indent.length));
    this.text = clean;
    this.document = parseDocument(clean, { lineCounter: this.#lines, prettyErrors: false, merge: true });
    const [error] = this.document.errors;
    if (error) {
      const line = clean.split('\n')[this.#lines.linePos(error.pos[0]).line - 1] ?? '';
      const hint = /[{[].*[^"']\$\{/.test(line) ? '; put a variable inside braces in quotes' : '';
      throw this.#errorAtLine(error.pos[0], `not valid YAML: ${error.message}${hint}`);
    }
    this.#substitute(environment);
    try {
      this.value = this.document.toJS({ maxAliasCount: 10_000 });
    } catch (cause) {
      throw this.#errorAtLine(this.#firstStrayAlias(), `not valid YAML: ${messageOf(cause)}`);
    }
  }

  /** Validates the part of the file at `path`. */
  parse<Output>(schema: z.ZodType<Output>, value: unknown, path: Path): Output {
    return validate(schema, value, (below, message) => this.errorAt([...path, ...below], message));
  }

  errorAt(path: Path, message: string): UserError {
    const { offset, steps } = this.#locate(path);
    const key = z.core.toDotPath(steps);
    return this.#errorAtLine(offset, key ? `${key}: ${message}` : `the ${this.#name ? 'file' : 'text'} ${message}`);
  }

  /** For a line of the text that stands at `path`. Only behind "|" are its lines the file's own. */
  errorInText(path: Path, line: number, message: string): UserError {
    const node = this.document.getIn(path, true);
    if (!isScalar(node) || node.type !== 'BLOCK_LITERAL') return this.errorAt(path, `its line ${line}: ${message}`);
    return new LineError(this.#name, this.#lines.linePos(node.range?.[0] ?? 0).line + line, message);
  }

  #errorAtLine(offset: number, message: string): UserError {
    return new LineError(this.#name, this.#lines.linePos(offset).line || 1, message);
  }

  #firstStrayAlias(): number {
    const anchors = new Set<string | undefined>();
    let offset = 0;
    visit(this.document, {
      Node(_, node) {
        if (!isAlias(node)) anchors.add(node.anchor);
        else if (!anchors.has(node.source)) offset ||= node.range?.[0] ?? 0;
      },
    });
    return offset;
  }

  /** Where the deepest existing key of `path` stands, and the path as the file has it. */
  #locate(path: Path): { offset: number; steps: Path } {
    let node: unknown = this.document.contents;
    let offset = 0;
    const steps: Path = [];
    for (const step of path) {
      if (isAlias(node)) node = node.resolve(this.document);
      // Where a list of one may be written as its item.
      if (step === 0 && isMap(node)) continue;
      steps.push(step);
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
      const item = isSeq(node) ? node.items[Number(step)] : undefined;
      const marker = pair?.key ?? item;
      if (isNode(marker)) offset = marker.range?.[0] ?? offset;
      node = pair ? pair.value : item;
    }
    return { offset, steps };
  }

  /** After parsing, so that no variable's content can change the file's structure. */
  #substitute(environment: Environment | undefined): void {
    visit(this.document, {
      Pair: (_, { key, value }) => {
        // YAML would read the name 007 as the number 7.
        if (!isScalar(key) || !isScalar(value) || value.value === null) return;
        // And it would drop the zero that makes a reference a coil's.
        const reference = key.value === 'ref' && /^0\d+$/.test(value.source ?? '');
        if (reference || ['gateway', 'name', 'password', 'username'].includes(String(key.value)))
          value.value = value.source ?? value.value;
      },
      Scalar: (_, node, ancestors) => {
        if (typeof node.value !== 'string' || !node.value.includes('${')) return;
        const text = node.value.replace(VARIABLE, (whole, escaped, variable) => {
          const value = escaped ? whole.slice(1) : environment?.[variable];
          if (value !== undefined) return value;
          const cause = environment
            ? `the environment variable ${variable} is not set`
            : `a remote version cannot read the variable ${variable}; write its value here`;
          throw this.#errorAtLine(node.range?.[0] ?? 0, cause);
        });
        const key = String((ancestors.at(-1) as { key?: unknown }).key);
        node.value = NUMERIC_KEYS.has(key) && /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : text;
      },
    });
  }
}

/** The keys whose number may come from a variable. */
const NUMERIC_KEYS = new Set([
  'port',
  'baudRate',
  'address',
  'master',
  'retries',
  'canBitrate',
  'dataBitrate',
  'rs485Bitrate',
]);

/** A misspelt key also makes the right one missing; the misspelling is what to report. */
function likeliest(issues: z.core.$ZodIssue[]): z.core.$ZodIssue {
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? (issues[0] as z.core.$ZodIssue);
  if (issue.code === 'invalid_key') return { ...issue, message: issue.issues[0]?.message ?? issue.message };
  if (issue.code !== 'invalid_union') return issue;
  // Of a union's branches, the one that got past the type check is the one that was meant.
  const meant = issue.errors.find(
    (branch) => !branch.some(({ code, path }) => code === 'invalid_type' && !path.length),
  );
  if (!meant) return issue;
  const inner = likeliest(meant);
  return { ...inner, path: [...issue.path, ...inner.path] };
}
