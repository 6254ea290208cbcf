import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI } from '../support/processes.ts';

/** Faults put into a copy of the build, to show that the checker notices them. */
const SABOTAGE = {
  deduplication: ['src/ingest/claim.js', 'fresh = excluded.stored - stream.stored', 'fresh = excluded.stored'],
  // Acknowledges on receipt, before anything is stored.
  acknowledgement: [
    'src/ingest/ingest.js',
    "intake.add('records', id, payload, 0).catch(() => { });",
    `{ $& import('../contract/wire2/unpack.js').then(({ unpackRecords }) => unpackRecords(payload)).then(({ stream, seq, count }) =>
       broker.publish(name.replace(/records$/, 'acks'), packAck({ stream, ranges: [[seq, seq + count - 1]] })), () => {}); }`,
  ],
  // Goes by the system's clock alone.
  clock: ['src/platform/clock.js', 'return Math.abs(system - kept) < 1000 ? system : kept;', 'return system;'],
  // Judges what has come last, and passes over what it has overtaken.
  alarms: [
    'src/alarms/judging/rule-book.js',
    'const outlook = level.outlookOf(span);',
    '$& if (span.to < Date.now() - 2000) continue;',
  ],
  // Finds nothing missing after a rollback.
  resending: ['src/ingest/resending.js', "(kept - coalesce(stored, '{}'))::text AS missing", "'{}' AS missing"],
  // Lets the broker forget direct devices' messages while ingest is away.
  session: ['src/platform/broker/session.js', 'clean: false', 'clean: true'],
};

export function cliWith(sabotage?: string) {
  if (!sabotage) return CLI;
  const folder = scratch();
  cpSync(join(PACKAGE_ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'prisma', 'package.json'])
    symlinkSync(join(PACKAGE_ROOT, name), join(folder, name));
  // Resending would make up for early acknowledgements.
  for (const name of sabotage === 'acknowledgement' ? [sabotage, 'resending'] : [sabotage]) {
    const [path, sound, broken] = SABOTAGE[name];
    const code = readFileSync(join(folder, 'dist', path), 'utf8');
    if (!code.includes(sound)) throw new Error(`${path} no longer has the code to break`);
    writeFileSync(join(folder, 'dist', path), code.replace(sound, broken));
  }
  return CLI.replace(PACKAGE_ROOT, folder);
}
