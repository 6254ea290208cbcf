import { chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { accountFor } from '../../src/platform/postgres/programs.ts';
import { openScratch } from './cleanup.ts';
import { Child, freePort, run } from './processes.ts';
import { query } from './services.ts';
import { until } from './wait.ts';

const PROGRAMS = '/usr/lib/postgresql/15/bin';

/**
 * Postgres 15, the oldest that Wireloom runs on, with fsync on. Anybody on loopback may log in.
 * With the URL of a `primary`, it is a streaming replica of that.
 */
export async function startDebianPostgres({ folder = openScratch(), env = {}, settings = [], primary = '' } = {}) {
  const port = await freePort();
  const data = join(folder, `postgres-${port}`);
  const account = accountFor(data);
  mkdirSync(data, { mode: 0o700 });
  if (account.uid) chownSync(data, account.uid, account.gid);
  const [program, ...flags] = primary
    ? ['pg_basebackup', '-d', primary, '--write-recovery-conf', '--checkpoint=fast']
    : ['initdb', '-U', 'admin', '-A', 'trust', '-E', 'UTF8', '--locale=C'];
  await run([`${PROGRAMS}/${program}`, '-D', data, ...flags, '--no-sync'], { account, cwd: data });
  const all = [
    `port=${port}`,
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'max_wal_size=256MB',
    ...settings,
  ];
  const child = new Child([`${PROGRAMS}/postgres`, '-D', data, ...all.flatMap((setting) => ['-c', setting])], {
    account,
    cwd: data,
    env,
    endSignal: 'SIGQUIT',
  });
  const urlOf = (database = 'postgres', user = 'admin') => `postgres://${user}@127.0.0.1:${port}/${database}`;
  const start = () =>
    until(() => {
      // It refuses to start until the children of a killed one have gone.
      if (!child.running) child.start();
      return query(urlOf(), 'SELECT 1');
    }, 80_000);
  await start();
  return {
    url: urlOf(),
    urlOf,
    port,
    data,
    account,
    start,
    kill: () => child.kill(),
    stop: () => child.stop('SIGINT'),
  };
}

/** The manual's 22 for a process, and some for an import and a backup. PgBouncer's default of 20 is too few. */
const CONNECTIONS = 26;

/** As it comes, but for its mode. Gives the URL that leads through it. */
export async function startPgBouncer(url: string, mode: string) {
  const [folder, port, server] = [openScratch(), await freePort(), new URL(url)];
  writeFileSync(join(folder, 'users'), `"${server.username}" ""\n`);
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    `[databases]\n* = host=127.0.0.1 port=${server.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}
unix_socket_dir =\nauth_type = trust\nauth_file = ${folder}/users\npool_mode = ${mode}\ndefault_pool_size = ${CONNECTIONS}\n`,
  );
  const account = accountFor(join(folder, 'none'));
  await new Child(['pgbouncer', 'pgbouncer.ini'], { account, cwd: folder, endSignal: 'SIGKILL' }).says(/process up/);
  return url.replace(`:${server.port}`, `:${port}`);
}
