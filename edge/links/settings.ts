import { isDeepStrictEqual } from 'node:util';
import { backOffMs } from '../../src/base/back-off.ts';
import type { DeviceState, Fault } from '../../src/contract/records.ts';
import type { Params } from '../../src/protocols/driver.ts';
import { NEVER, URGENT } from './turns.ts';

/** What the agent remembers of a device across restarts. */
export interface DeviceMemory {
  /** `over` is what edge.yaml said when the command came; if that changes, edge.yaml has the last word. */
  desired: Record<string, { params: Params; over?: Params }>;
  needs: string[];
}

interface Setting {
  initial?: Params;
  commanded?: Params;
  applied?: Params;
  error?: Fault;
  /** When to apply it unasked; infinite while it holds, or was refused. */
  dueAt: number;
  failures: number;
}

const RETRY = { firstMs: 500, longestMs: 10_000 };

/** The desired and the applied settings of one device, and what it needs from a person. */
export class Settings {
  readonly #settings = new Map<string, Setting>();
  readonly #needs: Set<string>;
  readonly #remembered: DeviceMemory['desired'];
  readonly #changed: () => void;

  constructor(memory: DeviceMemory, changed: () => void) {
    this.#remembered = memory.desired;
    this.#needs = new Set(memory.needs);
    this.#changed = changed;
  }

  declare(name: string, initial: Params | undefined): void {
    const remembered = this.#remembered[name];
    const commanded = isDeepStrictEqual(remembered?.over, initial) ? remembered?.params : undefined;
    this.#settings.set(name, { initial, commanded, dueAt: NEVER, failures: 0 });
  }

  /** The result takes it back, unless the device only waits for a person. */
  desire(name: string, params: Params): () => void {
    const before = { commanded: undefined, applied: undefined, error: undefined, ...this.#settings.get(name) };
    this.#update(name, { commanded: params, failures: 0 });
    return () => this.#needs.size === 0 && this.#update(name, before);
  }

  desired(name: string): Params | undefined {
    const setting = this.#settings.get(name);
    return setting?.commanded ?? setting?.initial;
  }

  applied(name: string): Params | undefined {
    return this.#settings.get(name)?.applied;
  }

  dueAt(name: string): number {
    return this.desired(name) ? (this.#settings.get(name)?.dueAt ?? NEVER) : NEVER;
  }

  succeeded(name: string, params: Params): void {
    this.#update(name, { applied: params, error: undefined, dueAt: NEVER, failures: 0 });
  }

  /** Silence is worth another try. A refusal stands until something changes. */
  failed(name: string, error: Fault, unanswered: boolean): void {
    const failures = (this.#settings.get(name)?.failures ?? 0) + 1;
    const dueAt = unanswered ? performance.now() + backOffMs(RETRY, failures) : NEVER;
    this.#update(name, { applied: undefined, error, dueAt, failures });
  }

  /** The device may hold none of them any more. */
  forget(): void {
    for (const setting of this.#settings.values())
      Object.assign(setting, { applied: undefined, dueAt: URGENT, failures: 0 });
    this.#changed();
  }

  needs(command: string, needed: boolean): void {
    if (this.#needs.has(command) === needed) return;
    if (needed) this.#needs.add(command);
    else this.#needs.delete(command);
    this.#changed();
  }

  state(): DeviceState {
    const settings = [...this.#settings].flatMap(([name, { applied, error }]) => {
      const desired = this.desired(name);
      return desired ? [[name, { desired, applied: applied ?? null, error: error ?? null }]] : [];
    });
    return { settings: Object.fromEntries(settings), needs: [...this.#needs] };
  }

  memory(): DeviceMemory {
    const desired = [...this.#settings].flatMap(([name, { commanded, initial }]) =>
      commanded ? [[name, { params: commanded, over: initial }]] : [],
    );
    return { desired: Object.fromEntries(desired), needs: [...this.#needs] };
  }

  #update(name: string, change: Partial<Setting>): void {
    Object.assign(this.#settings.get(name) ?? {}, change);
    this.#changed();
  }
}
