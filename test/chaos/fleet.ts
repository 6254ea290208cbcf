import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SpoolFile } from '../../edge/spool/spool-file.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeEurobot, eurobotFraming } from '../../src/protocols/eurobot/codec.ts';
import { encodeFirmwareError } from '../../src/protocols/telegram/codec.ts';
import { addGateway, linksYaml, onTcp } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { query } from '../support/services.ts';
import { smallDisk } from '../support/small-disk.ts';
import { range, until } from '../support/wait.ts';
import { waves } from './alarms.ts';
import { filling, killing, lineFaults, restarting, slowing, stepping } from './faults.ts';

const TICK_MS = 20;
const READINGS_PER_TICK = 4;
/** Slow enough for a kill to fall between a command and its answer. */
const ACK_DELAY_MS = 60;
const SHIFTS = ['-4000d', '+45d', '-5h', '+10m'];
const LOW_BANDWIDTH = { uplink: { every: '3s' }, spool: { commitEvery: '1s' } };
export const RECOVERY_LIMIT_MS = 180_000;

/** The spool itself copies each row it commits, in the same transaction, to a table that nothing deletes from. */
function installWitness(dir: string) {
  const file = new SpoolFile(dir);
  file.db.exec(`CREATE TABLE witness (records TEXT);
    CREATE TRIGGER witness AFTER INSERT ON batch BEGIN INSERT INTO witness VALUES (NEW.records); END`);
  file.close();
}

/** An agent with a device that numbers its readings, a freezer that is often too warm, and one that counts how often it runs each command. */
export async function startGateway(backend, lowBandwidth: boolean, seed: number) {
  const [counter, motor, uplink] = [new RawDevice(), new RawDevice(), await startProxy(backend.brokerUrl)];
  const [freezer, wave] = [new RawDevice(), waves(seed)];
  const executions = new Map<number, number>();
  const decoder = new Decoder(eurobotFraming);
  motor.onHear = (bytes) => {
    for (const frame of decoder.push(bytes).filter(({ ok }) => ok)) {
      const number = Buffer.from(frame.payload).readInt32LE(1);
      executions.set(number, (executions.get(number) ?? 0) + 1);
      setTimeout(() => motor.say(encodeEurobot(0xbb, new Uint8Array())), ACK_DELAY_MS);
    }
  };
  const [clock, disk] = [await fakeClock('+0'), await smallDisk()];
  const links = [
    countingLink({ tcp: await onTcp(counter) }),
    countingLink({ tcp: await onTcp(freezer) }, 'freezer'),
    { driver: 'eurobot', tcp: await onTcp(motor), timeout: '3s', devices: [{ name: 'motor', address: 1 }] },
  ];
  const gateway = await addGateway({ api: backend.api, brokerUrl: uplink.url }, links, {
    ...disk,
    remoteConfig: true,
    ...(lowBandwidth && LOW_BANDWIDTH),
  });
  installWitness(gateway.spoolDir);
  const agent = gateway.spawn(clock.env);
  await backend.api.until(`/devices/${gateway.id}.motor`, ({ driver }) => driver);

  /** It begins once there are rules. */
  let warming = false;
  /** The true time of each reading, by its value. */
  const sentAt: number[] = [];
  const next = () => sentAt.push(Date.now()) - 1;
  const ticking = setInterval(() => {
    counter.say(valueFrames(range(READINGS_PER_TICK).map(next)));
    if (warming && sentAt.length % 20 === 0) freezer.say(valueFrames([wave()]));
    if (sentAt.length % 400 === 0) counter.say(encodeFirmwareError(1));
  }, TICK_MS);
  defer(() => clearInterval(ticking));
  const silence = () => {
    clearInterval(ticking);
    // Slowly, in case the agent is just starting.
    const cooling = setInterval(() => freezer.say(valueFrames([1])), 500);
    defer(() => clearInterval(cooling));
    return () => clearInterval(cooling);
  };
  const warm = () => {
    warming = true;
  };
  const overheat = () => freezer.say(valueFrames([99]));
  /** Waits for a status from now on whose spool passes the check. */
  async function spoolShows(check) {
    const path = `/gateways/${gateway.id}`;
    const before = await backend.api.until(path, () => true, RECOVERY_LIMIT_MS);
    await until(async () => {
      await backend.api.post(`${path}/refresh`);
      const { traffic, spool } = await backend.api.get(path);
      return traffic.sent > before.traffic.sent && check(spool);
    }, RECOVERY_LIMIT_MS);
  }
  /** Until then a full disk would cost it records that it has to send again. */
  const resent = () =>
    until(async () => {
      const done = `SELECT FROM gateway g, heartbeat h WHERE g.id = $1 AND compared = h.epoch || ' second'`;
      return (await query(backend.databaseUrl(), done, [gateway.id])).length > 0;
    }, RECOVERY_LIMIT_MS);
  const killed = killing(agent, () => agent.start());
  let timeout = 3000;
  const faults = {
    // It may be applied in the middle of a command, or of the faults that follow.
    "motor's link given a new version": async () => {
      const yaml = linksYaml(links.with(2, { ...links[2], timeout: `${++timeout}ms` }));
      await until(() => backend.api.ok('PUT', `/gateways/${gateway.id}/config`, { yaml }), RECOVERY_LIMIT_MS);
      return () => {};
    },
    'agent killed': killed,
    'agent restarted': restarting({ stop: () => agent.says(/is capturing/).then(() => agent.stop()) }, () =>
      agent.start(),
    ),
    ...lineFaults('uplink', uplink),
    'uplink slow and lossy': slowing(uplink),
    "gateway's clock stepped": stepping(clock, SHIFTS),
    'agent started with a wrong clock': stepping(clock, SHIFTS, () =>
      killed().then((start) => () => start() ?? agent.says(/is capturing/)),
    ),
    // A full disk costs a large spool its oldest records, which is reported, and tested elsewhere.
    "gateway's disk full": () =>
      resent()
        .then(() => spoolShows(({ bytes }) => bytes < 100_000))
        .then(() => agent.says(/is capturing/))
        .then(filling(disk)),
  };
  return { ...gateway, agent, faults, executions, sentAt, silence, warm, overheat, spoolShows, resent };
}

/** Sends numbered commands, and repeats a request that failed, as a careful client would. The result stops it, and gives what was accepted. */
export function startCommands(api, gateways, random) {
  const accepted: { id: string; at: number }[] = [];
  let stopped = false;
  defer(() => {
    stopped = true;
  });
  const sending = (async () => {
    for (let ticks = 1; !stopped; ticks++) {
      const { id } = gateways[Math.floor(random() * gateways.length)];
      const [body, headers] = [
        { name: 'forward', params: { ticks }, ttl: 1 + random() * 10 },
        { 'idempotency-key': randomUUID() },
      ];
      for (let answer; answer?.status !== 202 && !stopped; await sleep(150)) {
        answer = await api.request('POST', `/devices/${id}.motor/commands`, body, headers).catch(() => undefined);
        if (answer?.status === 202) accepted.push({ id: answer.body.id, at: Date.now() });
      }
    }
  })();
  return async () => {
    stopped = true;
    await sending;
    return accepted;
  };
}
