import { Redis } from 'ioredis';
import { messageOf, UserError } from '../base/errors.ts';
import { within } from './timing.ts';
import { adviceForAddress } from './trust.ts';

/** Longer than a worker's blocking wait. A connection that owes an answer for this long is half open. */
const SILENT_MS = 12_000;

function examine(info: string, warn: (message: string) => void): void {
  const setting = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  const instead = 'or leave it out to keep the queue in Postgres';
  if (setting('cluster_enabled') === '1')
    throw new UserError(
      `REDIS_URL leads to a Redis Cluster, which the queue cannot use; name a Redis without cluster mode, ${instead}`,
    );
  if (setting('role') === 'slave')
    throw new UserError(`REDIS_URL leads to a read-only replica; name the primary, ${instead}`);
  if (setting('redis_mode') === 'sentinel')
    throw new UserError(`REDIS_URL leads to a Sentinel; name the primary itself, ${instead}`);
  if ((setting('maxmemory_policy') ?? 'noeviction') !== 'noeviction')
    warn("Redis may evict keys, and with them direct devices' messages; set maxmemory-policy noeviction");
  if (setting('aof_enabled') === '0')
    warn("Redis has no append-only file, so its crash loses direct devices' waiting messages; set appendonly yes");
}

export async function openRedis(url: string, warn: (message: string) => void): Promise<Redis> {
  const redis = new Redis(url, {
    maxRetriesPerRequest: null,
    keepAlive: 10_000,
    socketTimeout: SILENT_MS,
    retryStrategy: () => 250,
    // After a failover, the address leads to the new primary, while the old connection stays open.
    reconnectOnError: ({ message }) => message.includes('READONLY'),
  });
  let problem: unknown;
  let connected = false;
  redis.on('error', (error) => {
    problem = error;
    if (connected) warn(`Redis: ${messageOf(error)}`);
  });
  try {
    examine(await within(10_000, 'Redis', redis.info()), warn);
    connected = true;
    return redis;
  } catch (error) {
    redis.disconnect();
    if (error instanceof UserError) throw error;
    throw new UserError(`cannot use Redis (${messageOf(problem ?? error)}); ${adviceForAddress(problem, 'REDIS_URL')}`);
  }
}
