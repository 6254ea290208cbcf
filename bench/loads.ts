// The same messages go to every contender. They are encoded before the clock starts.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { generate } from 'mqtt-packet';
import { WINDOW } from '../edge/uplink/in-flight.ts';
import { decodeAck } from '../src/contract/wire2/acks.ts';
import { encodeRecords } from '../src/contract/wire2/encode.ts';
import { isBinary } from '../src/contract/wire2/head.ts';
import { connect } from '../test/support/backend.ts';
import { defer } from '../test/support/cleanup.ts';
import { range } from '../test/support/wait.ts';

export interface Load {
  readings: number;
  /** Of all values, to check what was stored. */
  sum: number;
  send(): Promise<unknown>;
}

export const METRICS = ['temperature', 'humidity', 'pressure'];
const DEVICES = 1000;
const GATEWAYS = 10;
const RECORDS = 501;
const DEVICES_PER_GATEWAY = 33;
const AGENT_WINDOW = Math.min(WINDOW.messages, Math.ceil(WINDOW.records / RECORDS));
const PUBACK_BYTES = 4;

/** Quarters add up exactly. */
const valueAt = (n: number) => (n % 4001) / 4;
const sumOf = (count: number) => range(count).reduce((sum, n) => sum + valueAt(n), 0);

/** Each load's times follow the previous one's, so tables grow at their end as in real use. */
let clock = Date.now() - 20 * 3_600_000;

export async function register(api, kind: string, count: number, format = 'wireloom') {
  const logins = [];
  for (const n of range(count))
    logins.push(await api.post(`/${kind}s`, { id: `${format === 'wireloom' ? kind : format}-${n}`, format }));
  return logins;
}

export const registerDevices = (api, format?: string) => register(api, 'device', DEVICES, format);

/** 1,000 connections at QoS 1. Bare sockets, since the publishers share the machine with what is measured. */
export async function connectDevices(brokerUrl: string, logins) {
  const devices = [];
  for (const { id, password, topicPrefix } of logins) {
    const socket = connectTcp({ port: Number(new URL(brokerUrl).port), host: '127.0.0.1', noDelay: true }).on(
      'error',
      () => {},
    );
    defer(() => socket.destroy());
    socket.write(
      generate({ cmd: 'connect', clientId: id, username: id, password: Buffer.from(password), keepalive: 0 }),
    );
    if ((await once(socket, 'data'))[0][3] !== 0) throw new Error(`${id} was refused`);
    devices.push({ socket, topic: `${topicPrefix}/telemetry` });
  }

  /** Each device waits for its PUBACKs after `burst` messages; `perSecond` paces them instead. */
  return (readings: number, { burst = 5, perSecond = 0 } = {}): Load => {
    const rounds = Math.ceil(readings / (3 * DEVICES * burst));
    const packet = (device, step) => {
      const first = (step * DEVICES + device) * 3;
      const values = Object.fromEntries(METRICS.map((metric, n) => [metric, valueAt(first + n)]));
      return generate({
        cmd: 'publish',
        topic: devices[device].topic,
        qos: 1,
        messageId: step + 1,
        payload: JSON.stringify({ time: clock + step * 100, values }),
      });
    };
    const bursts = range(DEVICES).map((device) =>
      range(rounds).map((round) => Buffer.concat(range(burst).map((n) => packet(device, round * burst + n)))),
    );
    clock += rounds * burst * 100;
    const sendOwn = ({ socket }, device) =>
      new Promise((resolve) => {
        let [acknowledged, round] = [0, 0];
        const next = () => (round < rounds ? socket.write(bursts[device][round++]) : resolve(socket.off('data', hear)));
        const hear = (bytes) => {
          acknowledged += bytes.length;
          if (acknowledged === round * burst * PUBACK_BYTES) next();
        };
        socket.on('data', hear);
        next();
      });
    async function sendPaced() {
      const start = performance.now();
      for (const round of range(rounds)) {
        for (const [device, { socket }] of devices.entries()) socket.resume().write(bursts[device][round]);
        await sleep(Math.max(1, start + (1000 * (round + 1) * burst * DEVICES * 3) / perSecond - performance.now()));
      }
    }
    const total = rounds * burst * DEVICES * 3;
    return {
      readings: total,
      sum: sumOf(total),
      send: perSecond ? sendPaced : () => Promise.all(devices.map(sendOwn)),
    };
  };
}

/** The direct devices' readings from one client of InfluxDB, which posts 5,000 lines at a time. */
export function lineProtocol(hub) {
  return (readings: number): Load => {
    const lineAt = (line) => {
      const fields = METRICS.map((metric, n) => `${metric}=${valueAt(3 * line + n)}`);
      return `air,host=h${line % DEVICES} ${fields} ${clock + Math.floor(line / DEVICES) * 100}`;
    };
    const bodies = range(readings / 15_000).map((body) =>
      range(5000)
        .map((n) => lineAt(body * 5000 + n))
        .join('\n'),
    );
    clock += bodies.length * 500;
    const send = async () => {
      for (const body of bodies) await hub.post(body, 'precision=ms');
    };
    return { readings, sum: sumOf(readings), send };
  };
}

/** The records of each message that every gateway sends, and what those of all gateways come to. */
function backlogOf(readings: number) {
  const count = Math.ceil(readings / RECORDS / GATEWAYS);
  const record = (n) => [
    clock + Math.floor(n / (3 * DEVICES_PER_GATEWAY)) * 100,
    `d${Math.floor(n / 3) % DEVICES_PER_GATEWAY}`,
    METRICS[n % 3],
    valueAt(n),
  ];
  const lists = range(count).map((index) => range(RECORDS).map((n) => record(index * RECORDS + n)));
  clock += Math.ceil((count * RECORDS) / (3 * DEVICES_PER_GATEWAY)) * 100;
  return { lists, readings: count * RECORDS * GATEWAYS, sum: sumOf(count * RECORDS) * GATEWAYS };
}

/** The same backlog as line protocol: for each gateway, a body for each message. */
export function backlogAsLines(readings: number) {
  const { lists, ...totals } = backlogOf(readings);
  const bodyOf = (gateway, records) =>
    records
      .map(([time, device, metric, value]) => `${metric},device=g${gateway}.${device} value=${value} ${time}`)
      .join('\n');
  return { ...totals, senders: range(GATEWAYS).map((gateway) => lists.map((records) => bodyOf(gateway, records))) };
}

/** Gateways that all send the same lists of records. A contender that sends no acknowledgements is paced by the broker's PUBACKs instead. */
export async function connectGateways(brokerUrl: string, logins) {
  const clients = await Promise.all(
    logins.map(({ id, password }) => connect(brokerUrl, { username: id, password, keepalive: 0 })),
  );
  for (const [n, client] of clients.entries()) {
    client.stream.setNoDelay(true);
    await client.subscribeAsync(`wireloom/v1/gateways/${logins[n].id}/acks`);
  }

  return ({ lists, ...totals }, { acks = true, window = AGENT_WINDOW, wire = 1 } = {}): Load => {
    const [stream, size] = [randomBytes(12).toString('hex'), lists[0].length];
    const messages = lists.map((records, index) => {
      const message = { stream, seq: index * size, records };
      return wire === 1
        ? Buffer.from(JSON.stringify({ v: 1, ...message }))
        : encodeRecords({ ...message, clockOffset: 0 });
    });
    const count = messages.length;
    const drain = (client, topic) =>
      new Promise<void>((resolve) => {
        const unacknowledged = new Map<number, number>();
        let next = 0;
        const publish = (index) => {
          unacknowledged.set(index, performance.now());
          client.publish(topic, messages[index], { qos: acks ? 0 : 1 }, () => acks || settle([index]));
        };
        const resending = setInterval(() => {
          for (const [index, sentAt] of unacknowledged) if (acks && performance.now() - sentAt > 10_000) publish(index);
        }, 1000);
        const settle = (indexes) => {
          for (const index of indexes) unacknowledged.delete(index);
          while (unacknowledged.size < window && next < count) publish(next++);
          if (unacknowledged.size > 0) return;
          clearInterval(resending);
          resolve();
        };
        client.removeAllListeners('message').on('message', (_, payload) => {
          const ack = isBinary(payload) ? decodeAck(payload) : JSON.parse(payload);
          if (ack.stream === stream)
            settle(
              ack.ranges.flatMap(([first, last]) => range((last + 1 - first) / size).map((n) => first / size + n)),
            );
        });
        settle([]);
      });
    const send = () =>
      Promise.all(clients.map((client, n) => drain(client, `wireloom/v1/gateways/${logins[n].id}/records`)));
    return { ...totals, send };
  };
}

export async function connectPublishers({ api, brokerUrl }) {
  const gateways = await connectGateways(brokerUrl, await register(api, 'gateway', GATEWAYS));
  return {
    direct: await connectDevices(brokerUrl, await registerDevices(api)),
    backlog: (readings: number, options?) => gateways(backlogOf(readings), options),
  };
}
