import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { z } from 'zod';
import { Problem } from '../../api/problem.ts';
import { codeOf } from '../../base/errors.ts';

const LIMIT_MS = 20_000;
const MAX_HEAP_MB = 512;
const MAX_WAITING = 64;
/** Long enough for the next pause in somebody's typing. */
const IDLE_MS = 60_000;

export const profileSchema = z.object({
  name: z.string(),
  description: z.string(),
  driver: z.string(),
  baudRate: z.int().nullable(),
  addressed: z.boolean().describe('Whether its devices have an `address`'),
});
export type ProfileView = z.output<typeof profileSchema>;

export interface Check {
  yaml: string;
  /** The profiles that the gateway has, if that is known. */
  profiles?: string[];
  /** A device to add to the text first. */
  add?: { serial?: { path: string }; tcp?: { host: string; port: number }; device: Record<string, unknown> };
}

export interface Checked {
  yaml: string;
  /** Their names. */
  links: string[];
  warnings: string[];
}

export type Task = Check | 'profiles';
export type Verdict = { result: Checked | ProfileView[] } | { invalid: string; line: number | null };

/** Checks versions with the agent's own code. A thread bounds the time and memory that a text can take. */
export class Checker {
  readonly #script: URL;
  #thread: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;
  #turns: Promise<unknown> = Promise.resolve();
  #waiting = 0;
  #profiles: ProfileView[] | undefined;

  /** `script` answers each task with a verdict. */
  constructor(script: URL) {
    this.#script = script;
  }

  check(check: Check): Promise<Checked> {
    return this.#inTurn(check) as Promise<Checked>;
  }

  async profiles(): Promise<ProfileView[]> {
    this.#profiles ??= (await this.#inTurn('profiles')) as ProfileView[];
    return this.#profiles;
  }

  async close(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    clearTimeout(this.#idle);
    await thread?.terminate();
  }

  async #inTurn(task: Task): Promise<unknown> {
    if (this.#waiting >= MAX_WAITING) throw new Problem(429, `${MAX_WAITING} versions are waiting to be checked`);
    this.#waiting++;
    const turn = this.#turns.then(() => this.#ask(task)).finally(() => this.#waiting--);
    this.#turns = turn.catch(() => {});
    const verdict = await turn;
    if ('invalid' in verdict) throw new Problem(400, verdict.invalid, { line: verdict.line });
    return verdict.result;
  }

  async #ask(task: Task): Promise<Verdict> {
    clearTimeout(this.#idle);
    this.#thread ??= new Worker(this.#script, { resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB } });
    this.#thread.postMessage(task);
    try {
      const [verdict] = await once(this.#thread, 'message', { signal: AbortSignal.timeout(LIMIT_MS) });
      this.#idle = setTimeout(() => this.close(), IDLE_MS);
      return verdict;
    } catch (error) {
      await this.close();
      if (!['ABORT_ERR', 'ERR_WORKER_OUT_OF_MEMORY'].includes(codeOf(error))) throw error;
      return { invalid: `checking the text takes more than ${LIMIT_MS / 1000} s or ${MAX_HEAP_MB} MiB`, line: null };
    }
  }
}
