import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI, SHIPPED_CLI } from '../support/processes.ts';

/** Faults put into a copy of the build, to show that the checker notices them. */
const SABOTAGE = {
  deduplication: [
    'src/ingest/store/deduplicate.js',
    'fresh = excluded.stored - stream.stored',
    'fresh = excluded.stored',
  ],
  // Acknowledges on receipt, before anything is stored.
  acknowledgement: [
    'src/ingest/receive/mqtt.js',
    "writer.add({ channel: 'records', sender, receivedAt: clock.now(), ord: 0 }, payload).catch(() => { });",
    `{ $& Promise.all([import('../../contract/wire2/decode.js'), import('../../contract/wire2/acks.js')]).then(async ([{ decodeRecords }, { encodeAck }]) => {
       const { stream, seq, count } = decodeRecords(payload);
       await this.#options.broker.publish('wireloom/v1/gateways/' + sender + '/acks', encodeAck({ stream, ranges: [[seq, seq + count - 1]] }));
     }).catch(() => {}); }`,
  ],
  // Goes by the system's clock alone.
  clock: ['src/platform/clock.js', 'return Math.abs(system - kept) < 1000 ? system : kept;', 'return system;'],
  // Evaluates what has come last, and passes over what it has overtaken.
  alarms: [
    'src/alarms/evaluate/rule-index.js',
    'const outlook = threshold.outlookOf(span);',
    '$& if (span.to < Date.now() - 2000) continue;',
  ],
  // Finds nothing missing after a rollback.
  resending: [
    'src/ingest/recovery/resending.js',
    "(kept - coalesce(stored, '{}'))::text AS missing",
    "'{}' AS missing",
  ],
  // Fires again what a rollback has taken the record of.
  schedule: ['src/schedules/fire.js', 'time < rolledBackAt', 'false'],
  // Sends firmware each command twice, whether it comes by hand or from a rule.
  firmware: [
    'src/commands/send/firmware.js',
    'publish(request.prefix, request, command.expires_at, sending);',
    '$& $&',
  ],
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
  return SHIPPED_CLI.replace(PACKAGE_ROOT, folder);
}
