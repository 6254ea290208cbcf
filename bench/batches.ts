import { setTimeout as sleep } from 'node:timers/promises';
import { connect, serve } from '../test/support/backend.ts';
import { setPower, tasmotaPlug } from '../test/support/tasmota.ts';
import { range } from '../test/support/wait.ts';
import { median, mustEqual } from './measuring.ts';

const ROUNDS = 3;

/** Each has a connection of its own, and answers at once. Gives how many commands they have got. */
async function connectPlugs({ api, brokerUrl }, count) {
  const [got, numbers] = [{ count: 0 }, range(count).values()];
  const work = async () => {
    for (const n of numbers) {
      const { id, username, password, topicPrefix } = await api.post('/devices', {
        id: `plug-${n}`,
        format: 'tasmota',
      });
      const client = await connect(brokerUrl, { username, password, clientId: id, keepalive: 0 });
      client.on('message', (_, payload) => {
        got.count++;
        client.publish(`${topicPrefix}/stat/POWER`, payload);
      });
      await client.subscribeAsync(`${topicPrefix}/cmnd/#`);
    }
  };
  await Promise.all(range(8).map(work));
  return got;
}

const msSince = (start) => Math.round(performance.now() - start);

/** One batch to a fleet of simulated Tasmota plugs, and how long another plug's single commands take meanwhile. */
export async function batches({ devices = '10000' }) {
  const [backend, count] = [await serve(), Number(devices)];
  const [{ api }, got, own] = [backend, await connectPlugs(backend, count), await tasmotaPlug(backend)];
  await backend.database().query(`UPDATE device SET tags = '{plugs}' WHERE id LIKE 'plug-%'`);
  const single = async (times) => {
    const start = performance.now();
    mustEqual(
      'a single command',
      (await api.command(own.id, 'set', setPower(times.length % 2).params)).status,
      'succeeded',
    );
    times.push(msSince(start));
    await sleep(50);
  };
  const [alone, beside, accepted, finished] = [[], [], [], []];
  for (const _ of range(50)) await single(alone);
  for (const round of range(ROUNDS)) {
    const start = performance.now();
    const running = api.post('/command-batches', { tag: 'plugs', ...setPower(round % 2) }).then(async ({ id }) => {
      accepted.push(msSince(start));
      while ((await api.get(`/command-batches/${id}`)).status !== 'finished') await sleep(200);
      finished.push(msSince(start));
      mustEqual('succeeded', (await api.get(`/command-batches/${id}`)).counts.succeeded, count);
    });
    while (finished.length === round) await single(beside);
    await running;
  }
  mustEqual('commands at the plugs', got.count, ROUNDS * count);
  const spread = (times) => ({ median: median(times), longest: Math.max(...times), of: times.length });
  return {
    batch: {
      devices: count,
      acceptedMs: median(accepted),
      finishedMs: median(finished),
      singleAloneMs: spread(alone),
      singleBesideMs: spread(beside),
    },
  };
}
