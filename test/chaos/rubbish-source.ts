import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Api } from '../support/api.ts';
import { connect } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { HEAVY_PACKED, mutilatedPacked } from '../support/packed-rubbish.ts';
import { GOOD, HEAVY, mutilated } from '../support/rubbish.ts';
import type { Fault } from './faults.ts';

const PAUSE_MS = 100;
/** Small messages for each of a megabyte. */
const SMALL = 20;

/** A device and a gateway with logins of their own, which send rubbish by MQTT and HTTP while the fault lasts. */
export async function rubbishSource({ api, brokerUrl }, seed: number, problems: string[]): Promise<Fault> {
  const peers = {};
  for (const kind of ['device', 'gateway']) {
    const { id, password } = await api.post(`/${kind}s`, { id: `rubbish-${kind}` });
    peers[kind] = {
      id,
      password,
      client: await connect(brokerUrl, { username: id, password, reconnectPeriod: 200, reconnectOnConnackError: true }),
    };
  }
  const own = new Api(api.url, peers.device.password);
  const heavy = Object.values({ ...HEAVY, ...HEAVY_PACKED });
  let [turn, running] = [seed, false];
  defer(() => {
    running = false;
  });

  async function burst() {
    const [kind, channel, good] = GOOD[++turn % GOOD.length];
    const { id, client } = peers[kind];
    const bodies = [
      heavy[Math.floor(turn * 1.37) % heavy.length](),
      ...fc.sample(mutilated(good), { seed: turn, numRuns: SMALL }),
      ...(channel === 'records' ? fc.sample(mutilatedPacked, { seed: turn, numRuns: SMALL }) : []),
    ];
    if (client.connected) for (const body of bodies) client.publish(`wireloom/v1/${kind}s/${id}/${channel}`, body);
    const answer = await own
      .request('POST', `/devices/${peers.device.id}/readings`, bodies[turn % 2])
      .catch(() => undefined);
    if (answer?.status === 500) problems.push(`rubbish of turn ${turn} was answered with 500`);
  }

  return async () => {
    running = true;
    const sending = (async () => {
      for (; running; await sleep(PAUSE_MS)) await burst();
    })();
    return () => {
      running = false;
      return sending;
    };
  };
}
