import { DbcError } from './database.ts';
import type { Statement } from './statements.ts';

const USED = [
  'ProtocolType',
  'VFrameFormat',
  'CANFD_BRS',
  'GenMsgCycleTime',
  'SystemMessageLongSymbol',
  'SystemSignalLongSymbol',
  'GenSigStartValue',
  'SigType',
  'SPN',
] as const;
type Name = (typeof USED)[number];

const VALUE =
  /^"\w+"\s*(?:(?:BO_\s+(\d+)|SG_\s+(\d+)\s+([^\s"]+)|(?:BU_|EV_)\s+([^\s"]+))(?![^\s"])\s*)?(?:"([^"]*)"|([-+.\w]+))$/;

/** The few attributes of a DBC file that bear on reading and sending. An owner is a message's id, then a signal's name. */
export class Attributes {
  readonly #choices = new Map<string, string[]>();
  readonly #defaults = new Map<string, string>();
  readonly #values = new Map<string, string>();

  take({ keyword, text, line }: Statement): void {
    const name = /"([^"]*)"/.exec(text)?.[1] as Name;
    if (!USED.includes(name)) return;
    if (keyword === 'BA_DEF_') {
      const [, ...choices] = [...text.matchAll(/"([^"]*)"/g)].map(([, choice = '']) => choice);
      this.#choices.set(name, choices);
      return;
    }
    const found = VALUE.exec(text);
    if (!found)
      throw new DbcError(line, `the attribute ${name} needs one value, behind any BO_ and id, or SG_, id and name`);
    const [, message, ofSignal, signal, other, quoted, plain = ''] = found;
    const value = quoted ?? this.#choices.get(name)?.[Number(plain)] ?? plain;
    if (keyword === 'BA_DEF_DEF_') this.#defaults.set(name, value);
    else if (!other) this.#values.set([name, message ?? ofSignal ?? '', signal ?? ''].join(), value);
  }

  /** Only if the file gives it for this very owner. */
  given(name: Name, message = '', signal = ''): string | undefined {
    return this.#values.get([name, message, signal].join());
  }

  get(name: Name, message?: string, signal?: string): string | undefined {
    return this.given(name, message, signal) ?? this.#defaults.get(name);
  }
}
