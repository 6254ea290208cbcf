import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Logger } from 'pino';
import { messageOf, UserError } from '../../base/errors.ts';
import { probePort } from '../listen.ts';
import { tryLock } from '../locks.ts';
import type { Settings } from '../settings.ts';
import { Cluster, diskProblem } from './cluster.ts';
import { installedPrograms } from './programs.ts';
import { connectionOptions } from './session.ts';

export interface EmbeddedPostgres {
  url: string;
  stop(): Promise<void>;
}

const POLL_MS = 25;
const START_ATTEMPTS = 10;
/** Time for a server that another process has just started to be claimed by it. */
const CLAIM_GRACE_MS = 300;

/** Connects as soon as the server accepts, however long its recovery takes; undefined if it ends first. */
async function connectWhile(url: string, alive: () => boolean): Promise<pg.Client | undefined> {
  while (alive()) {
    const client = new pg.Client(connectionOptions(url));

    try {
      await client.connect();
      return client;
    } catch (error) {
      if (error instanceof pg.DatabaseError && error.code?.startsWith('28')) {
        throw new UserError(`the embedded database refuses its own password: ${messageOf(error)}`);
      }
      await sleep(POLL_MS);
    }
  }
  return undefined;
}

/** The process that runs the server holds this lock, so a server without it is an orphan. */
function claim(client: pg.Client): Promise<boolean> {
  return tryLock(client, 'dataDir', { session: true });
}

/** Stops a server that outlived its backend, as one does after `kill -9`. */
async function stopOrphan(cluster: Cluster): Promise<void> {
  const server = cluster.server();
  if (!server) return;
  const alive = (): boolean => cluster.server()?.pid === server.pid;
  const client = await connectWhile(cluster.url(server.port), alive);
  if (!client) return;
  await sleep(CLAIM_GRACE_MS);
  const orphan = await claim(client);
  await client.end();
  if (!orphan) throw new UserError(`another Wireloom is using ${cluster.dir}; stop it, or set WIRELOOM_DATA_DIR`);
  process.kill(server.pid, 'SIGINT');
  while (alive()) await sleep(POLL_MS);
}

/** Runs the server, and starts it again on the same port if it dies. */
class Supervisor {
  readonly #cluster: Cluster;
  readonly #port: number;
  readonly #log: Logger;
  #child: ChildProcess | undefined;
  #stopping = false;

  constructor(cluster: Cluster, port: number, log: Logger) {
    this.#cluster = cluster;
    this.#port = port;
    this.#log = log;
  }

  async start(attempts: number): Promise<void> {
    for (let attempt = 0; attempt < attempts && !this.#stopping; attempt++) {
      if (!this.#alive()) this.#child = this.#cluster.spawn(this.#port);
      const client = await connectWhile(this.#cluster.url(this.#port), () => this.#alive());
      if (client && (await claim(client).catch(() => false))) {
        client.on('end', () => this.#recover());
        return;
      }
      await client?.end();
      // The children of a killed server take a moment to let go of its memory.
      await sleep(300);
    }
    if (this.#stopping) return;
    const { dir, logFile } = this.#cluster;
    throw new UserError(`the embedded database did not start; ${diskProblem(dir) ?? `${logFile} says why`}`);
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    if (!this.#child || !this.#alive()) return;
    this.#child.kill('SIGINT');
    await once(this.#child, 'exit');
  }

  #alive(): boolean {
    return this.#child?.pid !== undefined && this.#child.exitCode === null && this.#child.signalCode === null;
  }

  #recover(): void {
    if (this.#stopping) return;
    this.#log.warn('lost the embedded database; bringing it back');
    const again = (): Promise<void> =>
      this.start(START_ATTEMPTS).catch((error) => {
        this.#log.error(messageOf(error));
        setTimeout(again, 300);
      });
    void again();
  }
}

export async function startEmbeddedPostgres({ dataDir, sqlPort }: Settings, log: Logger): Promise<EmbeddedPostgres> {
  const cluster = new Cluster(dataDir);
  if (!cluster.exists) await cluster.create();
  await stopOrphan(cluster);
  const port = await probePort('127.0.0.1', sqlPort, 'WIRELOOM_SQL_PORT');
  const supervisor = new Supervisor(cluster, port, log);
  await supervisor.start(START_ATTEMPTS);
  const running = `the embedded database runs from ${cluster.programs}`;
  // Only under root is Postgres run by another user, who may not see what this process sees.
  const preferred = process.getuid?.() === 0 && installedPrograms();
  if (preferred && preferred !== cluster.programs) log.warn(`${running}, because its user cannot read ${preferred}`);
  else log.debug(running);
  return { url: cluster.url(port), stop: () => supervisor.stop() };
}

/** For short commands: uses the server of a running backend if there is one. */
export async function borrowEmbeddedPostgres(settings: Settings, log: Logger): Promise<EmbeddedPostgres> {
  const cluster = new Cluster(settings.dataDir);
  const server = cluster.server();
  return server ? { url: cluster.url(server.port), stop: async () => {} } : startEmbeddedPostgres(settings, log);
}
