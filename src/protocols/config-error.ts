export type KeyPath = PropertyKey[];

/** A mistake in a description, with the way to its key from the device's entry or, without `device`, the link's. */
export class ConfigError extends Error {
  readonly path: KeyPath;
  readonly device: string | undefined;

  constructor(path: KeyPath, message: string, device?: string) {
    super(message);
    this.path = path;
    this.device = device;
  }
}

/** Blames whatever `work` throws on the key at `path`, or on one below it. */
export function under<Result>(path: KeyPath, work: () => Result, device?: string): Result {
  try {
    return work();
  } catch (thrown) {
    if (!(thrown instanceof Error)) throw thrown;
    throw new ConfigError([...path, ...(thrown instanceof ConfigError ? thrown.path : [])], thrown.message, device);
  }
}
