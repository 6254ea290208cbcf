import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Recorder } from './recorder.ts';
import { type LinkConfig, RunningLink } from './running-link.ts';

/** How long a link that is about to close may go on with its command or poll. */
const GRACE_MS = 10_000;

/** The names of the links. One that was changed is among both. */
export interface LinkChange {
  closed: string[];
  opened: string[];
}

interface Listener {
  /** A link has opened or closed its port. */
  onState(): void;
  /** It has stopped for good. */
  onRetired(link: RunningLink): void;
}

const isSame = (one: LinkConfig, other: LinkConfig): boolean =>
  one.driver === other.driver && one.fingerprint === other.fingerprint;

/** The links that run. */
export class LinkSet {
  all: RunningLink[];
  readonly #recorder: Recorder;
  readonly #log: Logger;
  readonly #listener: Listener;
  #stopped = false;

  constructor(configs: LinkConfig[], recorder: Recorder, log: Logger, listener: Listener) {
    this.#recorder = recorder;
    this.#log = log;
    this.#listener = listener;
    this.all = this.#make(configs);
  }

  start(): void {
    for (const link of this.all) link.start(this.#listener.onState);
  }

  /** Leaves alone each link that stays as it is. One call must have ended before the next. */
  async replace(configs: LinkConfig[]): Promise<LinkChange> {
    const before = this.all;
    const retiring = before.filter((link) => !configs.some((config) => isSame(config, link.config)));
    // All go on capturing until the last has finished: a port may be moving from one link to another.
    await this.#withinGrace(Promise.all(retiring.map((link) => link.attached.turns.end())));
    await Promise.all(retiring.map((link) => link.stop()));
    if (this.#stopped) return { closed: [], opened: [] };
    for (const link of retiring) this.#listener.onRetired(link);

    const staying = before.filter((link) => !retiring.includes(link));
    try {
      this.all = this.#make(configs, staying);
    } catch (error) {
      // A module can fail to attach although it did when it was tried out.
      this.all = this.#make(
        before.map(({ config }) => config),
        staying,
      );
      throw error;
    } finally {
      for (const link of this.all) if (!before.includes(link)) link.start(this.#listener.onState);
    }
    const names = (links: RunningLink[]): string[] => links.map(({ config }) => config.name);
    return { closed: names(retiring), opened: names(this.all.filter((link) => !staying.includes(link))) };
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.all.map((link) => link.stop()));
  }

  #make(configs: LinkConfig[], staying: RunningLink[] = []): RunningLink[] {
    return configs.map(
      (config) =>
        staying.find((link) => isSame(link.config, config)) ?? new RunningLink(config, this.#recorder, this.#log),
    );
  }

  async #withinGrace(work: Promise<unknown>): Promise<void> {
    const done = new AbortController();
    await Promise.race([work, sleep(GRACE_MS, undefined, { signal: done.signal }).catch(() => {})]);
    done.abort();
  }
}
