const GRACE_MS = 2;

/**
 * A timer for "nothing has arrived". When the process was busy, timers fire before waiting input is read,
 * so it lets the event loop go round twice more before it believes in the silence.
 */
export class QuietTimer {
  #timer: NodeJS.Timeout | undefined;

  start(ms: number, onQuiet: () => void): void {
    this.stop();
    const wait = (delay: number, rounds: number): void => {
      this.#timer = setTimeout(() => (rounds ? wait(GRACE_MS, rounds - 1) : onQuiet()), delay);
    };
    wait(ms, 2);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
