const BASE = 0x776c0000;

/** The first key of each Postgres advisory lock. */
export const LOCKS = {
  migrations: BASE + 1,
  dataDir: BASE + 2,
  partitions: BASE + 3,
  firstKey: BASE + 4,
  /** Held, shared, by each process that has live readers. */
  liveReaders: BASE + 5,
  /** Second key: the hash of a device id. */
  deviceImport: BASE + 6,
  deviceCommands: BASE + 7,
} as const;
