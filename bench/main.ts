// npm run bench -- [--json] [--devices count] [--csv folder]… [part…]. docs/reference/performance.md has the method.

import { availableParallelism, cpus } from 'node:os';
import { inspect, parseArgs } from 'node:util';
import { cleanUp } from '../test/support/cleanup.ts';
import { commands, drain, steady } from './agent.ts';
import { alarmCost, alarmLatency } from './alarms.ts';
import { bandwidth } from './bandwidth.ts';
import { batches } from './batches.ts';
import { calculationCost } from './calculations.ts';
import { can } from './can.ts';
import { corrections } from './corrections.ts';
import { customers } from './customers.ts';
import { decoders } from './decoders.ts';
import { disk } from './disk.ts';
import { firmware } from './firmware.ts';
import { fleet, otherFleets } from './fleet.ts';
import { history } from './history.ts';
import { imports } from './imports.ts';
import { note } from './measuring.ts';
import { profiledAgent, profiles } from './profiles.ts';
import { report } from './report.ts';
import { slowLines } from './slow-lines.ts';
import { embedded, growth, overload, throughput } from './throughput.ts';

const INGEST = { fleet, otherFleets, throughput, embedded, steady, growth, overload, drain };
const PARTS = {
  ...INGEST,
  disk,
  firmware,
  alarmCost,
  alarmLatency,
  commands,
  batches,
  history,
  corrections,
  report,
  customers,
  calculationCost,
  imports,
  decoders,
  can,
  profiles,
  profiledAgent,
  bandwidth,
  slowLines,
};

const { values, positionals } = parseArgs({
  options: { json: { type: 'boolean' }, devices: { type: 'string' }, csv: { type: 'string', multiple: true } },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : [...Object.keys(INGEST), 'disk'];
if (names.some((name) => !Object.hasOwn(PARTS, name))) {
  note(`the parts are ${Object.keys(PARTS).join(', ')}`);
  process.exit(1);
}
process.on('SIGINT', () => cleanUp().then(() => process.exit(130)));

const results = { machine: { cpu: cpus()[0].model, cores: availableParallelism(), node: process.version }, ratios: {} };
for (const name of names) {
  note(`measuring ${name}`);
  try {
    const { ratios, ...figures } = await PARTS[name](values);
    note(JSON.stringify({ ...figures, ratios }));
    Object.assign(Object.assign(results, figures).ratios, ratios);
  } finally {
    await cleanUp();
  }
}
console.log(values.json ? JSON.stringify(results) : inspect(results, { depth: null }));
process.exit();
