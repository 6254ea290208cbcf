/** A device at the byte boundary. Its state outlives a connection, as a real one's outlives an unplugged cable. */
export abstract class SimulatedDevice {
  /** How often each command was carried out. */
  readonly executions = new Map<string, number>();
  /** While false it neither hears nor speaks. */
  powered = true;
  /** Where its bytes go. */
  output: (bytes: Uint8Array) => void = () => {};
  readonly #timers = new Set<NodeJS.Timeout>();

  receive(bytes: Uint8Array): void {
    if (this.powered) this.hear(bytes);
  }

  /** Ends all its timers. */
  stop(): void {
    for (const timer of this.#timers) clearTimeout(timer);
    this.#timers.clear();
  }

  protected abstract hear(bytes: Uint8Array): void;

  protected send(bytes: Uint8Array): void {
    if (this.powered) this.output(bytes);
  }

  protected executed(command: string): void {
    this.executions.set(command, (this.executions.get(command) ?? 0) + 1);
  }

  protected after(ms: number, action: () => void): void {
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      action();
    }, ms);
    this.#timers.add(timer);
  }

  protected every(ms: number, action: () => void): void {
    this.#timers.add(setInterval(action, ms));
  }
}

/** A slow wave between -1 and 1, so that simulated values make a chart worth looking at. */
export function drift(periodMs: number, time: number = Date.now()): number {
  return Math.sin((2 * Math.PI * time) / periodMs);
}
