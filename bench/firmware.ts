import { openDatabase, serve } from '../test/support/backend.ts';
import { addFirmware } from '../test/support/firmware.ts';
import { startServices } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import { EMPTY_STORE, rateOf, startWireloom } from './contenders.ts';
import { connectDevices, lineProtocol, registerDevices } from './loads.ts';
import { median, note } from './measuring.ts';

const ROUNDS = 3;
const READINGS = 300_000;
const WARM_UP = 0.2;

/** The fleet load before and after Mosquitto's debug log is on, the same as the format json, and line protocol. */
export async function firmware() {
  const { env } = await startServices();
  const [backend, db] = [await serve(env, ['--role', 'api']), openDatabase(env.DATABASE_URL)];
  const wireloom = await startWireloom(env);
  const rates = {};
  async function measure(name, load) {
    const runs = [];
    for (const _ of range(ROUNDS)) {
      await db.query(EMPTY_STORE);
      await rateOf(db, wireloom, load(READINGS * WARM_UP));
      runs.push(await rateOf(db, wireloom, load(READINGS)));
    }
    note(`${name}: ${runs.join(', ')} readings a second`);
    rates[name] = median(runs);
  }
  const fleetOf = async (format) => connectDevices(backend.brokerUrl, await registerDevices(backend.api, format));
  const fleet = await fleetOf('wireloom');
  await measure('fleet', fleet);
  const hub = await addFirmware(backend, 'influx');
  await measure('fleetBesideFirmware', fleet);
  await measure('fleetAsJson', await fleetOf('json'));
  await measure('lineProtocol', lineProtocol(hub));
  return { firmware: rates };
}
