import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { z } from 'zod';
import { digestOf } from '../../src/base/digest.ts';
import { messageOf } from '../../src/base/errors.ts';
import {
  BINARY_VERSION,
  type ClockMessage,
  type CommandMessage,
  clockMessageSchema,
  commandMessageSchema,
  parseMessage,
  type RawFrame,
  type RequestMessage,
  requestMessageSchema,
  WIRE_VERSION,
} from '../../src/contract/messages.ts';
import type { Version } from '../../src/contract/remote-config.ts';
import { decodeAck } from '../../src/contract/wire2/acks.ts';
import { WireError } from '../../src/contract/wire2/bytes.ts';
import { type BrokerOptions, Connection } from './connection.ts';
import { FrameReporter } from './frame-reporter.ts';
import type { Passwords } from './passwords.ts';
import { Sender } from './sender.ts';
import { offlineStatus, StatusReporter, type StatusSources } from './status-reporter.ts';

interface UplinkOptions extends StatusSources {
  gateway: string;
  broker: BrokerOptions;
  passwords: Passwords;
  log: Logger;
  /** The raw frames since the last call. */
  takeFrames(): RawFrame[];
  /** Puts the counters into the spool as they stand. */
  recordCounters(): void;
  /** Called before records leave. */
  onSending(): void;
  onCommand(command: CommandMessage): void;
  onVersion(version: Version): void;
}

const CHECK_MS = 250;
const clockTopicSchema = z.union([clockMessageSchema, requestMessageSchema]);

/** The agent's side of the talk with the backend. It decides who gets the line: live records, then frames and the backlog in turn. */
export class Uplink {
  readonly #options: UplinkOptions;
  readonly #connection: Connection;
  readonly #sender: Sender;
  readonly #status: StatusReporter;
  readonly #frames: FrameReporter;
  readonly #checking = setInterval(() => this.check(), CHECK_MS);
  #lastProblem = '';

  constructor(options: UplinkOptions) {
    const { gateway, broker, passwords, spool, clock, intervals, log } = options;
    const connection = new Connection(gateway, broker, passwords, intervals, () =>
      JSON.stringify(offlineStatus(spool)),
    );
    this.#options = options;
    this.#connection = connection;
    this.#sender = new Sender(spool, connection, intervals);
    this.#status = new StatusReporter(options, connection);
    this.#frames = new FrameReporter(connection, clock);
    connection.on('open', () => {
      this.#lastProblem = '';
      log.info('connected to the broker');
      this.#status.reset();
      this.check();
    });
    connection.on('close', () => this.#sender.stop());
    connection.on('pong', () => this.check());
    connection.on('message', (channel, payload) => this.#receive(channel, payload));
    connection.on('problem', (problem) => this.#complain(problem));
    this.#sender.on('due', () => this.#send());
    // The answer shows whether the backend is there.
    this.#sender.on('lost', () => this.#status.request());
    // The last will and the traffic belong to the stream, which is a new one now.
    spool.on('replaced', () => {
      connection.traffic = { sent: 0, received: 0 };
      connection.drop();
    });
  }

  collectFrames(): void {
    this.#frames.keep(this.#options.takeFrames());
    if (this.#sender.started) this.#frames.sample(performance.now(), this.#options.intervals.frames);
  }

  forgetFrames(link: string): void {
    this.#frames.forget(link);
  }

  tellStatus(): void {
    this.#status.request();
    this.check();
  }

  redial(broker: BrokerOptions): void {
    this.#connection.redial(broker);
  }

  /** Sends whatever is due. */
  check(): void {
    if (!this.#connection.isOpen) return;
    const now = performance.now();
    this.#connection.check(now);
    this.#sender.check(now);
    this.#status.check(now, this.#sender.behind);
    this.#send();
  }

  /** Gives what is in the spool up to `limitMs` to get through. */
  async close(limitMs: number): Promise<void> {
    const [connection, deadline] = [this.#connection, performance.now() + limitMs];
    const waitWhile = async (condition: () => boolean): Promise<void> => {
      while (this.#sender.started && performance.now() < deadline && condition()) await sleep(10);
    };
    this.#sender.hurry();
    await waitWhile(() => this.#options.spool.state().records > 0);
    clearInterval(this.#checking);
    for (const event of ['message', 'pong'] as const) connection.removeAllListeners(event);
    this.#status.sendOffline();
    connection.probe();
    await waitWhile(() => connection.line.awaitsPong);
    this.#sender.stop();
    await connection.close();
  }

  #send(): void {
    while (this.#sender.started) {
      if (this.#sender.sendLive()) continue;
      if (![this.#frames.sendNext(), this.#sender.sendBacklog()].includes(true)) break;
    }
  }

  #receive(channel: string, payload: Buffer): void {
    const refuse = (reason: string): void => this.#complain(`refused a message on ${channel}: ${reason}`);
    const take = <Message>(schema: z.ZodType<Message>, handle: (message: Message) => void): void => {
      const parsed = parseMessage(schema, payload.toString());
      if ('message' in parsed) handle(parsed.message);
      else refuse(parsed.reason);
    };
    if (channel === 'commands') {
      // Expiry cannot be checked before the clock is known; the backend sends the command again.
      if (this.#options.clock.synced) take(commandMessageSchema, this.#options.onCommand);
      return;
    }
    if (channel === 'clock') take(clockTopicSchema, (told) => ('ask' in told ? this.#answer(told) : this.#hear(told)));
    else {
      try {
        this.#sender.acknowledge(decodeAck(payload));
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
        refuse(error.message);
      }
    }
    this.check();
  }

  #hear({ stream, echo, now, wire = WIRE_VERSION }: ClockMessage): void {
    const { clock, spool } = this.#options;
    if (stream !== spool.stream) return;
    clock.hear(echo, now, this.#connection.line.roundTripMs);
    if (this.#status.answered(echo)) this.#sender.resume();
    if (wire < BINARY_VERSION) this.#complain('the backend is too old for this agent; upgrade it');
    else if (clock.synced && !this.#sender.started) {
      this.#options.onSending();
      spool.commit();
      this.#sender.start();
    }
  }

  #answer({ ask, link, config, missing, password }: RequestMessage): void {
    if (ask === 'frames') {
      this.collectFrames();
      this.#frames.answer(link);
    } else if (ask === 'all') {
      this.#options.recordCounters();
      this.#options.spool.commit();
      this.#sender.flush();
    }
    if (ask === 'apply' && config) this.#options.onVersion(config);
    if (ask === 'all' || ask === 'status') this.#status.request();
    if (ask === 'links') this.#status.request({ yaml: true });
    if (ask === 'kept') this.#status.request({ kept: true });
    if (ask === 'resend' && missing && this.#sender.resend(missing)) {
      this.#options.log.warn('the backend has lost records that it had acknowledged; sending them again');
      this.#status.request();
    }
    if (ask === 'password' && password) this.#takePassword(password);
  }

  /** The backend ends the old one when it hears that this one is safe. */
  #takePassword(password: string): void {
    this.#options.passwords.add(password).then(
      () => this.#status.request({ passwordDigest: digestOf(password) }),
      (error) => this.#complain(`cannot store the new password: ${messageOf(error)}`),
    );
  }

  #complain(error: unknown): void {
    const problem = messageOf(error);
    if (problem !== this.#lastProblem) this.#options.log.warn(`uplink: ${problem} (capturing goes on)`);
    this.#lastProblem = problem;
  }
}
