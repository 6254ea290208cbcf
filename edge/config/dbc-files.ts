import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeOf, messageOf, UserError } from '../../src/base/errors.ts';
import { decodeText } from '../../src/base/text-encoding.ts';
import { type Database, DbcError, type Remark } from '../../src/protocols/dbc/database.ts';
import { parseDbc } from '../../src/protocols/dbc/parse.ts';
import type { YamlFile } from './yaml-file.ts';

const MAX_FILE_BYTES = 32 * 1024 * 1024;
const MAX_WARNINGS = 10;

/** A DBC file that has been found. It is parsed only for a link that has to be built. */
export interface DbcFile {
  digest: string;
  parse(): Database;
}

function readText(name: string, path: string, encoding: string | undefined): string {
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error('it is larger than 32 MB');
    return decodeText(readFileSync(path), encoding);
  } catch (error) {
    const cause = {
      ENOENT: 'there is no such file',
      EISDIR: 'it is a folder',
      ERR_ENCODING_NOT_SUPPORTED: `there is no encoding "${encoding}"; try windows-1251, gbk or shift_jis`,
    }[codeOf(error)];
    throw new UserError(`cannot read ${name}: ${cause ?? messageOf(error)}`);
  }
}

/** Reads each DBC file of a configuration once. */
export class DbcFiles {
  /** Those that were read from the disk, by the name that they were asked for. */
  readonly texts = new Map<string, string>();
  /** About lines that could be read, but do not fit the others. */
  readonly warnings: string[] = [];
  readonly #folder: string | undefined;
  readonly #found = new Map<string, DbcFile>();

  /** A remote version has no folder, and holds its files itself. */
  constructor(folder: string | undefined) {
    this.#folder = folder;
  }

  /** Takes those that a file holds under `dbcs`. They go before any on the disk. */
  take(file: YamlFile): void {
    for (const [name, text] of Object.entries<string>(Object(file.value).dbcs ?? {}))
      this.#add(name, text, ({ line, message }) => file.errorInText(['dbcs', name], line, message));
  }

  get(name: string, encoding?: string): DbcFile {
    const found = this.#found.get(name);
    if (found) return found;
    if (this.#folder === undefined)
      throw new UserError(`a remote version cannot read a file; put its text under "dbcs:", with the name ${name}`);
    const text = readText(name, resolve(this.#folder, name), encoding);
    this.texts.set(name, text);
    return this.#add(name, text, ({ line, message }) => new UserError(`${name}, line ${line}: ${message}`));
  }

  #add(name: string, text: string, errorOf: (remark: Remark) => UserError): DbcFile {
    let database: Database | undefined;
    const read = (): Database => {
      try {
        const { doubts, messages } = parseDbc(text);
        if (messages.length === 0) throw new DbcError(1, 'it defines no message (BO_); is it a DBC file?');
        this.warnings.push(...doubts.slice(0, MAX_WARNINGS).map((doubt) => errorOf(doubt).message));
        if (doubts.length > MAX_WARNINGS)
          this.warnings.push(`${name} has ${doubts.length - MAX_WARNINGS} more such lines`);
        return { messages };
      } catch (thrown) {
        throw thrown instanceof DbcError ? errorOf(thrown) : thrown;
      }
    };
    const digest = createHash('sha256').update(text.replace(/\r\n?/g, '\n').trim()).digest('hex');
    const file = { digest, parse: () => (database ??= read()) };
    this.#found.set(name, file);
    return file;
  }
}
