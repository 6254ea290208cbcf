// What running agents cost a metered line and a card.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { addGateway, serve } from '../test/support/backend.ts';
import { certificate } from '../test/support/certificate.ts';
import { defer } from '../test/support/cleanup.ts';
import { run } from '../test/support/processes.ts';
import { startProxy } from '../test/support/proxy.ts';
import { mustEqual, rounded } from './measuring.ts';
import { sensorLink } from './sensor.ts';

const WARM_UP_MS = 45_000;
/** Twice the longest interval between statuses. */
const MEASURED_MS = 600_000;
const DAY_MS = 86_400_000;
/** IPv4, and TCP with time stamps. */
const HEADER_BYTES = 52;

const SETTINGS = {
  default: {},
  every: { uplink: { every: '30s' } },
  commitEvery: { spool: { commitEvery: '10s' } },
  both: { uplink: { every: '30s' }, spool: { commitEvery: '10s' } },
};
/** Metrics, the time between two lines of them, and the settings that are tried. */
const SITES = {
  idle: [0, 0, ['default', 'every']],
  twoASecond: [1, 500, Object.keys(SETTINGS)],
  fiveAMinute: [5, 60_000, ['default', 'every']],
  twentyIn10s: [20, 10_000, ['default', 'every']],
  twentyASecond: [20, 1000, ['default', 'both']],
};

/** What the kernel has counted on the agent's connection to a port, with the headers of its segments. */
async function ipBytes(pid: number, port: string) {
  const sockets = (await run(['ss', '-tinpOH', `dport = :${port}`])).split('\n');
  const own = sockets.find((socket) => socket.includes(`pid=${pid},`));
  const figure = (name) => Number(new RegExp(` ${name}:(\\d+)`).exec(own)[1]);
  return figure('bytes_sent') + figure('bytes_received') + HEADER_BYTES * (figure('segs_out') + figure('segs_in'));
}

/** TLS in front of a plain broker. Gives its URL. */
async function behindTls(url: string, { cert, key }) {
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key), noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true });
    pipeline(near, far, near, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => void server.close());
  return `mqtts://127.0.0.1:${server.address().port}`;
}

async function measure(backend, [metrics, everyMs], settings, tls?) {
  const { link, sent } = await sensorLink(metrics, everyMs);
  const line = await startProxy(backend.brokerUrl);
  const brokerUrl = tls ? await behindTls(line.url, tls) : line.url;
  const gateway = await addGateway({ ...backend, brokerUrl }, [link], { ...settings, broker: { ca: tls?.cert } });
  const agent = gateway.spawn();
  const { pid } = agent.process;
  const sample = async () => ({
    readings: sent.readings,
    line: line.counts.up + line.counts.down,
    disk: Number(/^write_bytes: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]),
    ip: await ipBytes(pid, new URL(brokerUrl).port),
  });
  await sleep(WARM_UP_MS);
  const before = await sample();
  await sleep(MEASURED_MS);
  const after = await sample();
  await agent.stop();
  mustEqual('connections', line.counts.connections, 1);
  const stored = await backend.api.all(`/devices/${gateway.id}.sensor/readings?limit=10000`);
  if (stored.length < after.readings - before.readings) throw new Error(`only ${stored.length} readings were stored`);
  return Object.fromEntries(Object.keys(after).map((name) => [name, after[name] - before[name]]));
}

export async function bandwidth() {
  const [backend, tls] = [await serve(), await certificate()];
  const megabytes = (bytes, days) => rounded((bytes * days * DAY_MS) / MEASURED_MS / 1e6, 1);
  const results = {};
  const runs = Object.entries(SITES).flatMap(([name, site]) =>
    site[2].map(async (setting) => {
      const [{ readings, line, disk, ip }, withTls] = await Promise.all([
        measure(backend, site, SETTINGS[setting]),
        measure(backend, site, SETTINGS[setting], tls),
      ]);
      results[name] = {
        ...results[name],
        [setting]: {
          ...(readings && {
            lineBytesPerReading: rounded(line / readings, 1),
            diskBytesPerReading: Math.round(disk / readings),
          }),
          megabytesAMonth: {
            mqtt: megabytes(line, 30),
            withTcp: megabytes(ip, 30),
            withTls: megabytes(withTls.ip, 30),
          },
          diskMegabytesADay: megabytes(disk, 1),
        },
      };
    }),
  );
  await Promise.all(runs);
  return { bandwidth: results };
}
