import { Attributes } from './attributes.ts';
import { bytesNeeded } from './bits.ts';
import { type Database, DbcError, type DbcMessage, type Raw, type Remark, type Signal } from './database.ts';
import { labelsIn, messageIn, rangesIn, signalIn } from './definitions.ts';
import { type Statement, statementsOf } from './statements.ts';

const MAX_METRIC_LENGTH = 128;
const MAX_MULTIPLEXER_DEPTH = 16;
const ABOUT_A_SIGNAL = /^(\d+)\s+([^\s:"]+)\s*:?\s*([\s\S]*)$/;

class Parser {
  readonly doubts: Remark[] = [];
  /** Each with its id as the file writes it, by which other statements name it. */
  readonly #messages = new Map<DbcMessage, string>();
  readonly #signals = new Map<string, Signal[]>();
  readonly #marks = new Map<Signal, string>();
  readonly #tables = new Map<string, Map<Raw, string>>();
  readonly #attributes = new Attributes();
  /** They name signals, which may be defined further down. */
  readonly #additions: Statement[] = [];
  #current: ReturnType<typeof messageIn> | undefined;

  take(statement: Statement): void {
    const { keyword, text, line } = statement;
    if (keyword === 'BO_') {
      this.#current = messageIn(statement);
      if (this.#current.doubt) this.#doubt(statement, this.#current.doubt);
      if (this.#current.message) this.#messages.set(this.#current.message, this.#current.key);
    } else if (keyword === 'SG_') this.#addSignal(statement);
    else if (keyword === 'VAL_TABLE_') {
      const [name = ''] = text.split(/\s/, 1);
      this.#tables.set(name, labelsIn(text.slice(name.length), line));
    } else if (['VAL_', 'SIG_VALTYPE_', 'SG_MUL_VAL_'].includes(keyword)) this.#additions.push(statement);
    else if (['BA_', 'BA_DEF_', 'BA_DEF_DEF_'].includes(keyword)) this.#attributes.take(statement);
  }

  finish(): Database {
    for (const statement of this.#additions) this.#add(statement);
    const first = new Map<number, DbcMessage>();
    for (const [message, key] of this.#messages) {
      this.#multiplex(message);
      this.#applyAttributes(message, key);
      message.signals = message.signals.filter((signal) => this.#isReadable(signal, message));
      this.#numberNamesakes(message);
      const id = message.extended ? -1 - message.id : message.id;
      const rival = first.get(id);
      if (rival) this.#doubt(message, `${message.name} has the id of ${rival.name}; its frames are read as both`);
      else first.set(id, message);
    }
    const messages = [...this.#messages.keys()];
    this.#numberMessages(messages);
    nameMetrics(messages);
    return { messages };
  }

  #doubt({ line }: { line: number }, message: string): void {
    this.doubts.push({ line, message });
  }

  #addSignal(statement: Statement): void {
    const { signal, mark } = signalIn(statement);
    if (!this.#current) throw new DbcError(statement.line, `the signal ${signal.name} stands before any message (BO_)`);
    const key = `${this.#current.key} ${signal.name}`;
    this.#current.message?.signals.push(signal);
    if (!this.#signals.get(key)?.push(signal)) this.#signals.set(key, [signal]);
    if (mark) this.#marks.set(signal, mark);
  }

  #add(statement: Statement): void {
    const { keyword, text, line } = statement;
    const [, id, name, rest = ''] = ABOUT_A_SIGNAL.exec(text) ?? [];
    // Without an id, a value table is an environment variable's.
    if (!id && keyword === 'VAL_' && /^[A-Za-z_]/.test(text)) return;
    if (!id) throw new DbcError(line, `${keyword} needs the id of a message and the name of a signal`);
    const signals = this.#signals.get(`${id} ${name}`) ?? [];
    if (signals.length === 0) this.#doubt(statement, `message ${id} has no signal ${name}, so this line is not used`);
    const labels = keyword === 'VAL_' && signals.length > 0 && (this.#tables.get(rest) ?? labelsIn(rest, line));
    for (const signal of signals) {
      if (labels) signal.labels = labels;
      else if (keyword === 'SIG_VALTYPE_') {
        if (rest !== '0' && signal.length !== { 1: 32, 2: 64 }[rest])
          throw new DbcError(line, `${name} has ${signal.length} bits; type 1 is a float of 32, and type 2 one of 64`);
        if (rest !== '0') signal.type = 'float';
      } else {
        const [multiplexer = ''] = rest.split(/\s/, 1);
        const [by] = this.#signals.get(`${id} ${multiplexer}`) ?? [];
        if (!by) throw new DbcError(line, `message ${id} has no signal ${multiplexer} to multiplex ${name}`);
        const earlier = signal.multiplexed?.by === by ? signal.multiplexed.ranges : [];
        signal.multiplexed = { by, ranges: [...earlier, ...rangesIn(rest.slice(multiplexer.length), line)] };
      }
    }
  }

  /** A mark such as m1 refers to the message's one multiplexer, unless extended multiplexing has said otherwise. */
  #multiplex({ signals }: DbcMessage): void {
    const [by, other] = signals.filter((signal) => /^m$/i.test(this.#marks.get(signal) ?? ''));
    for (const signal of signals) {
      const value = Number(/\d+/.exec(this.#marks.get(signal) ?? '')?.[0]);
      if (by && !other && value >= 0) signal.multiplexed ??= { by, ranges: [[value, value]] };
    }
  }

  #isReadable(signal: Signal, message: DbcMessage): boolean {
    let problem = signal.length === 0 ? 'has no bits' : undefined;
    for (let [above, depth] = [signal as Signal | undefined, 0]; above; above = above.multiplexed?.by) {
      if (depth++ > MAX_MULTIPLEXER_DEPTH)
        throw new DbcError(signal.line, `the multiplexers of ${signal.name} form a circle`);
      if (!above.multiplexed && /\d/.test(this.#marks.get(above) ?? ''))
        problem = `is multiplexed, and ${message.name} does not say by which signal`;
    }
    if (problem) this.#doubt(signal, `${signal.name} ${problem}, so it is not read`);
    else if (bytesNeeded(signal) > message.length)
      this.#doubt(signal, `${signal.name} reaches beyond the ${message.length} bytes of ${message.name}`);
    return !problem;
  }

  /** None keeps the plain name, under which a command might send the wrong one. */
  #numberMessages(messages: DbcMessage[]): void {
    const byName = new Map<string, DbcMessage[]>();
    for (const message of messages) if (!byName.get(message.name)?.push(message)) byName.set(message.name, [message]);
    for (const [name, namesakes] of byName) {
      for (const [index, message] of namesakes.length > 1 ? namesakes.entries() : []) {
        message.name += `-${index + 1}`;
        this.#doubt(message, `another message is named ${name} too, so this one is named ${message.name}`);
      }
    }
  }

  /** Only on different pages of a multiplexer can two signals of one name and unit be the same thing. */
  #numberNamesakes({ name: message, signals }: DbcMessage): void {
    const seen = new Map<string, { first: Signal; count: number }>();
    for (const signal of signals) {
      const earlier = seen.get(signal.name);
      if (!earlier) seen.set(signal.name, { first: signal, count: 1 });
      else if (!areAlternatives(earlier.first, signal)) {
        signal.name += `-${++earlier.count}`;
        this.#doubt(signal, `${message} has another ${earlier.first.name}, so this one is named ${signal.name}`);
      }
    }
  }

  #applyAttributes(message: DbcMessage, key: string): void {
    const attributes = this.#attributes;
    const format = attributes.get('VFrameFormat', key);
    // Some files number the formats, as the usual list of them does.
    const j1939 = format === undefined ? attributes.get('ProtocolType') === 'J1939' : /^(J1939PG|3)$/.test(format);
    message.j1939 = j1939 && message.extended;
    if (/(_FD|^1[45])$/.test(format ?? '') || (message.length > 8 && !message.j1939))
      message.fd = attributes.get('CANFD_BRS', key) === '1' ? 'switched' : 'plain';
    message.name = attributes.given('SystemMessageLongSymbol', key) || message.name;
    message.cycleMs = Number(attributes.get('GenMsgCycleTime', key)) || undefined;
    for (const signal of message.signals) {
      const { name, start, length, bigEndian } = signal;
      const startValue = Number(attributes.given('GenSigStartValue', key, name));
      if (Number.isFinite(startValue)) signal.startValue = startValue;
      signal.spn = Number(attributes.given('SPN', key, name)) || undefined;
      const wholeBytes = length % 8 === 0 && start % 8 === (bigEndian ? 7 : 0);
      if (wholeBytes && attributes.given('SigType', key, name) === 'ASCII') signal.type = 'text';
      signal.name = attributes.given('SystemSignalLongSymbol', key, name) || name;
    }
  }
}

function areAlternatives(first: Signal, second: Signal): boolean {
  const [one, other] = [first.multiplexed, second.multiplexed];
  const alike = first.unit === second.unit && first.labels === second.labels;
  return alike && one !== undefined && one.by === other?.by && String(one.ranges) !== String(other.ranges);
}

function nameMetrics(messages: DbcMessage[]): void {
  const owners = new Map<string, DbcMessage | 'several'>();
  for (const message of messages)
    for (const { name } of message.signals)
      owners.set(name, (owners.get(name) ?? message) === message ? message : 'several');
  for (const message of messages) {
    for (const signal of message.signals) {
      signal.metric = owners.get(signal.name) === message ? signal.name : `${message.name}.${signal.name}`;
      if (signal.metric.length > MAX_METRIC_LENGTH || /\p{Cc}/u.test(signal.metric))
        throw new DbcError(
          signal.line,
          `the name of a metric must be up to ${MAX_METRIC_LENGTH} characters on one line`,
        );
    }
  }
}

/** Throws a `DbcError` at a line that cannot be read. `doubts` are about lines that can, but do not fit the others. */
export function parseDbc(text: string): Database & { doubts: Remark[] } {
  const parser = new Parser();
  for (const statement of statementsOf(text)) parser.take(statement);
  return { ...parser.finish(), doubts: parser.doubts.sort((a, b) => a.line - b.line) };
}
