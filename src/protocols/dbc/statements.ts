import { suggest } from '../suggest.ts';
import { DbcError } from './database.ts';

export interface Statement {
  keyword: string;
  /** What follows the keyword, without the closing semicolon. */
  text: string;
  line: number;
}

const KEYWORDS = new Set(
  `VERSION NS_ NS_DESC_ BS_ BU_ BO_ SG_ EV_ CM_ VAL_ VAL_TABLE_ BA_ BA_DEF_ BA_DEF_DEF_ BA_REL_ BA_DEF_REL_
   BA_DEF_DEF_REL_ BA_SGTYPE_ BA_DEF_SGTYPE_ BO_TX_BU_ BU_SG_REL_ BU_EV_REL_ BU_BO_REL_ CAT_ CAT_DEF_ FILTER EV_DATA_
   ENVVAR_DATA_ SGTYPE_ SGTYPE_VAL_ SIG_TYPE_REF_ SIG_GROUP_ SIG_VALTYPE_ SIGTYPE_VALTYPE_ SG_MUL_VAL_`.split(/\s+/),
);

const BLANK = /(?:[\s;\x1a]|\/\/.*)*/y;
const WORD = /\w+/y;
const ON_THIS_LINE = /.*/y;
const NAMES_ONLY = /\n[A-Z_ \t]*(?=\n|$)/y;
const NEXT_WORD = /[ \t]*(\w+)/y;
/** Inside a text, such a line shows that its closing quote is missing. */
const DEFINITION =
  /[ \t]*(?:BO_ +\d+ +\w+ *:|SG_ +\w+ +\w* *: *\d+\||CM_ +(?:BO_|SG_|BU_|")|VAL_ +\d|BA_(?:DEF_)* +["BS])/y;
const END_OF_COMMENT = /[ \t]*(?:;[ \t]*(?:\n|$|\/\/|[A-Z_]+_ )|\n\s*(?:;|$|[A-Z_]+_ )|$)/y;
const END_OF_LINE = /[ \t]*;[ \t]*(?:\n|$)/y;

function matchAt(pattern: RegExp, text: string, index: number): RegExpExecArray | null {
  pattern.lastIndex = index;
  return pattern.exec(text);
}

/** Tools escape neither the quotes in a comment nor a backslash at the end of a text, and editors forget semicolons. */
function endOf(text: string, from: number, { keyword, line }: Omit<Statement, 'text'>): number {
  let quoted = false;
  for (let index = from; index < text.length; index++) {
    const character = text[index];
    if (character === '"') {
      const escaped = text[index - 1] === '\\' && !matchAt(END_OF_LINE, text, index + 1);
      quoted = !quoted || escaped || (keyword === 'CM_' && !matchAt(END_OF_COMMENT, text, index + 1));
    } else if (quoted) {
      if (character === '\n' && matchAt(DEFINITION, text, index + 1)) break;
    } else if (character === ';' || (character === '/' && text[index + 1] === '/')) return index;
    else if (character === '\n' && !goesOn(keyword, text, from, index)) return index;
  }
  if (quoted) throw new DbcError(line, 'a text in it has no closing quote');
  return text.length;
}

/** Whether the line that begins behind `newline` belongs to the same statement. */
function goesOn(keyword: string, text: string, from: number, newline: number): boolean {
  if (keyword === 'NS_') return matchAt(NAMES_ONLY, text, newline) !== null;
  if (keyword === 'SG_') return text[newline - 1] === ',' && !startsStatement(text, newline);
  // Some tools put a message's parts on lines of their own.
  if (keyword === 'BO_')
    return newline - from < 256 && !/:\s*\d/.test(text.slice(from, newline)) && !startsStatement(text, newline);
  if (keyword === 'BU_') return !matchAt(/\n.*[:|]/y, text, newline) && !startsStatement(text, newline);
  return keyword !== 'VERSION' && keyword !== 'BS_' && !startsStatement(text, newline);
}

/** A word that only looks like a keyword does too, so that a misspelt one is named and not swallowed. */
function startsStatement(text: string, newline: number): boolean {
  const word = matchAt(NEXT_WORD, text, newline + 1)?.[1] ?? '';
  return KEYWORDS.has(word) || /^[A-Z][A-Z\d_]*_$/.test(word);
}

/** Cuts a DBC file into its statements. */
export function* statementsOf(source: string): Generator<Statement> {
  const text = source.replace(/\r\n?/g, '\n').replace(/\u00a0/g, ' ');
  let [index, line] = [0, 1];
  const advance = (to: number): void => {
    for (; index < to; index++) if (text[index] === '\n') line++;
  };
  for (;;) {
    advance(index + (matchAt(BLANK, text, index)?.[0].length ?? 0));
    if (index === text.length) return;
    const keyword = matchAt(WORD, text, index)?.[0] ?? '';
    if (!KEYWORDS.has(keyword)) {
      const written = JSON.stringify(matchAt(ON_THIS_LINE, text, index)?.[0].trim().slice(0, 40));
      const hint = suggest(keyword.slice(0, 40), [...KEYWORDS]);
      throw new DbcError(line, `${written} is no DBC statement${keyword && hint.endsWith('?') ? `; ${hint}` : ''}`);
    }
    const from = index + keyword.length;
    const end = endOf(text, from, { keyword, line });
    yield { keyword, text: text.slice(from, end).trim(), line };
    advance(end);
  }
}
