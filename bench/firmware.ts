import { openDatabase, serve } from '../test/support/backend.ts';
import { addFirmware } from '../test/support/firmware.ts';
import { startServices } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import { type Contender, EMPTY_STORE, rateOf, startWireloom, wireloomOn } from './contenders.ts';
import { connectDevices, lineProtocol, registerDevices } from './loads.ts';
import { median, note } from './measuring.ts';

const ROUNDS = 3;
const READINGS = 300_000;
const WARM_UP = 0.2;

/** Direct devices before and after Mosquitto's debug log is on, the same as the format json, and line protocol. */
export async function firmware() {
  const { env } = await startServices();
  const [backend, db] = [await serve(env, ['--role', 'api']), openDatabase(env.DATABASE_URL)];
  const wireloom = await startWireloom(env);
  const rates = {};
  async function measure(name, load, contender: Contender = wireloom) {
    const runs = [];
    for (const _ of range(ROUNDS)) {
      await db.query(EMPTY_STORE);
      await rateOf(db, contender, load(READINGS * WARM_UP));
      runs.push(await rateOf(db, contender, load(READINGS)));
    }
    note(`${name}: ${runs.join(', ')} readings a second`);
    rates[name] = median(runs);
  }
  const devicesOf = async (format) => connectDevices(backend.brokerUrl, await registerDevices(backend.api, format));
  const direct = await devicesOf('wireloom');
  await measure('direct', direct);
  const hub = await addFirmware(backend, 'influx');
  await measure('besideFirmware', direct);
  await measure('asJson', await devicesOf('json'));
  await measure('lineProtocol', lineProtocol(hub), wireloomOn(backend));
  return { firmware: rates };
}
