import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { z } from 'zod';
import { messageOf } from '../../src/base/errors.ts';
import { writeDurably } from '../durable-file.ts';

const FILE = 'passwords.json';
const MOST = 8;

const fileSchema = z.object({ v: z.literal(1), gateway: z.string(), passwords: z.array(z.string()) });

/**
 * The passwords that the backend has sent, newest first, and that of edge.yaml. They are tried in turn, since the broker
 * may not have the newest yet, or after a restore no longer.
 */
export class Passwords {
  readonly #path: string;
  readonly #gateway: string;
  #stored: string[] = [];
  #configured: string | undefined;
  #turn = 0;
  /** The one that the broker has taken last. */
  #working: string | undefined;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(folder: string, gateway: string, log: Logger) {
    this.#path = join(folder, FILE);
    this.#gateway = gateway;
    try {
      const file = existsSync(this.#path) ? fileSchema.parse(JSON.parse(readFileSync(this.#path, 'utf8'))) : undefined;
      if (file?.gateway === gateway) this.#stored = file.passwords;
    } catch (error) {
      log.warn(`${this.#path} cannot be used, so only the password of edge.yaml is tried: ${messageOf(error)}`);
    }
  }

  get current(): string | undefined {
    return this.#all[this.#turn % this.#all.length];
  }

  /** One that is new in edge.yaml comes first. */
  configure(password: string | undefined): void {
    [this.#configured, this.#turn] = [password, 0];
  }

  accepted(password: string | undefined): void {
    this.#working = password;
  }

  refused(): void {
    this.#turn++;
  }

  /** Resolves once it is on the disk. */
  add(password: string): Promise<void> {
    const written = this.#writing.then(async () => {
      const all = new Set([password, this.#working ?? password, ...this.#all]);
      const passwords = [...all].slice(0, MOST);
      await writeDurably(this.#path, JSON.stringify({ v: 1, gateway: this.#gateway, passwords }));
      [this.#stored, this.#turn] = [passwords, 0];
    });
    this.#writing = written.catch(() => {});
    return written;
  }

  get #all(): string[] {
    const [given, stored] = [this.#configured, this.#stored];
    return given === undefined || stored.includes(given) ? stored : [given, ...stored];
  }
}
