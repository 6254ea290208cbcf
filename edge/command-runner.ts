import type { Logger } from 'pino';
import { messageOf } from '../src/base/errors.ts';
import { checkParams } from '../src/contract/command-params.ts';
import type { CommandMessage } from '../src/contract/messages.ts';
import type { Report } from '../src/contract/records.ts';
import { toJson } from '../src/protocols/bytes.ts';
import type { Params } from '../src/protocols/driver.ts';
import { fault } from '../src/protocols/faults.ts';
import type { RunClock } from './clock.ts';
import type { AttachedDriver } from './links/attached-driver.ts';
import type { LinkDevice, Outcome } from './links/link-device.ts';
import { LINK_CLOSED } from './links/wire.ts';
import { Journal } from './spool/journal.ts';
import type { Spool } from './spool/spool.ts';

const MAX_RESULT_BYTES = 64 * 1024;
const REPORT_ROWS_KEPT = 1000;
const INTERRUPTED = fault('INTERRUPTED', 'the agent stopped after it had begun the command');
const JOURNAL_LOST = fault('JOURNAL_LOST', 'the command was sent to an earlier run, whose journal may not be whole');

interface Active {
  command: CommandMessage;
  link: AttachedDriver;
  /** Says whether it had not begun. */
  withdraw(): boolean;
  expiry: NodeJS.Timeout;
}

/** Runs each command at most once, and reports what became of it through the spool. */
export class CommandRunner {
  readonly #links: () => AttachedDriver[];
  readonly #spool: Spool;
  readonly #journal: Journal;
  readonly #clock: RunClock;
  readonly #log: Logger;
  /** Commands that wait or run. */
  readonly #active = new Map<string, Active>();
  /** The spool's row with each recent command's latest report. While that waits, a repeat needs no further answer. */
  readonly #reportRows = new Map<string, number>();

  constructor(links: () => AttachedDriver[], spool: Spool, clock: RunClock, log: Logger) {
    this.#links = links;
    this.#spool = spool;
    this.#journal = new Journal(spool);
    this.#clock = clock;
    this.#log = log;
    try {
      for (const id of this.#journal.unfinished()) this.#finish({ id, status: 'unknown', error: INTERRUPTED });
    } catch (error) {
      log.error(`cannot read the journal: ${messageOf(error)}`);
    }
  }

  receive(command: CommandMessage): void {
    const { id, firstStream } = command;
    const row = this.#reportRows.get(id);
    if (this.#active.has(id) || (row !== undefined && this.#spool.isWaiting(row))) return;
    let earlier: Report | null | undefined;
    try {
      earlier = this.#journal.find(id);
    } catch (error) {
      // Without the journal nobody knows whether it has run. The backend asks again.
      this.#log.error(`cannot read the journal: ${messageOf(error)}`);
      return;
    }
    if (earlier) this.#report(earlier);
    else if (earlier === null) this.#finish({ id, status: 'unknown', error: INTERRUPTED });
    else if (firstStream && !this.#spool.remembers(firstStream))
      this.#finish({ id, status: 'unknown', error: JOURNAL_LOST });
    else this.#enqueue(command);
  }

  /** Commands that waited for a link which is gone go to the one that has their device now. One that it gave up is unknown. */
  reroute(): void {
    const links = this.#links();
    for (const { command, link, withdraw, expiry } of [...this.#active.values()]) {
      if (links.includes(link)) continue;
      clearTimeout(expiry);
      if (withdraw()) this.#enqueue(command);
      else this.#finish({ id: command.id, status: 'unknown', error: LINK_CLOSED });
    }
  }

  stop(): void {
    for (const { expiry } of this.#active.values()) clearTimeout(expiry);
    this.#active.clear();
  }

  #enqueue(command: CommandMessage): void {
    const { id, device: deviceName, name, params, expiresAt } = command;
    const refuse = (code: string, description: string): void =>
      this.#finish({ id, status: 'failed', error: fault(code, description.slice(0, 1024)) });
    const link = this.#links().find(({ devices }) => devices.some((device) => device.name === deviceName));
    const device = link?.devices.find((candidate) => candidate.name === deviceName);
    const capability = device?.capabilities().find((candidate) => candidate.name === name);
    if (!link || !device || !capability) {
      refuse('UNKNOWN_COMMAND', `the gateway has no device ${deviceName} with a command ${name}`);
      return;
    }
    const checked = checkParams(capability.params, params);
    if ('reason' in checked) refuse('BAD_PARAMS', checked.reason);
    else if (link.turns.full) refuse('QUEUE_FULL', 'too many commands are waiting for this link');
    else {
      const expire = (): void => this.#finish({ id, status: 'expired' });
      const withdraw = link.turns.enqueue(async () =>
        this.#clock.trueNow() >= expiresAt ? expire() : this.#execute(id, device, name, checked.params),
      );
      const left = Math.min(expiresAt - this.#clock.trueNow(), 2 ** 31 - 1);
      const expiry = setTimeout(() => withdraw() && expire(), Math.max(0, left));
      this.#active.set(id, { command, link, withdraw, expiry });
    }
  }

  async #execute(id: string, device: LinkDevice, name: string, params: Params): Promise<void> {
    try {
      this.#journal.begin(id);
    } catch (error) {
      this.#finish({ id, status: 'failed', error: fault('JOURNAL_FAILED', `not run: ${messageOf(error)}`) });
      return;
    }
    let acknowledged = false;
    const outcome = await device.execute(name, params, () => {
      if (!acknowledged && this.#active.has(id)) this.#report({ id, status: 'acknowledged' });
      acknowledged = true;
    });
    if (this.#active.has(id)) this.#finish(toReport(id, outcome));
  }

  #finish(report: Report): void {
    clearTimeout(this.#active.get(report.id)?.expiry);
    this.#active.delete(report.id);
    // The report goes first: a crash between the two then adds an `unknown`, which the true result outranks.
    this.#report(report);
    try {
      this.#journal.finish(report);
    } catch (error) {
      this.#log.error(`cannot journal the end of command ${report.id}: ${messageOf(error)}`);
    }
  }

  #report(report: Report): void {
    this.#spool.append({ type: 'command', time: this.#clock.now(), ...report });
    this.#spool.commit();
    this.#reportRows.set(report.id, this.#spool.lastId);
    const [oldest] = this.#reportRows.keys();
    if (oldest && this.#reportRows.size > REPORT_ROWS_KEPT) this.#reportRows.delete(oldest);
  }
}

function toReport(id: string, outcome: Outcome): Report {
  const { attempts } = outcome;
  if ('fault' in outcome)
    return { id, status: outcome.uncertain ? 'unknown' : 'failed', error: outcome.fault, attempts };
  return { id, status: 'succeeded', result: portable(outcome.result), attempts };
}

function portable(result: unknown): unknown {
  try {
    const json = toJson(result ?? null);
    return json.length <= MAX_RESULT_BYTES ? JSON.parse(json) : { omitted: `longer than ${MAX_RESULT_BYTES} bytes` };
  } catch (error) {
    return { omitted: messageOf(error) };
  }
}
