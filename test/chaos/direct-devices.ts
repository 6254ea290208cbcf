import { setTimeout as sleep } from 'node:timers/promises';
import { Api } from '../support/api.ts';
import { directDevice } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { until } from '../support/wait.ts';

const PAUSE_MS = 40;
const SETTLE_MS = 180_000;

/** Sends numbered messages, each until it is acknowledged and never after that. They have an id, and no time. */
function startSending(id: string, send: (message: object) => Promise<unknown>) {
  const device = { id, sentAt: [] as number[], acknowledged: 0, paused: false, idle: false, stopped: false };
  defer(() => Object.assign(device, { stopped: true }));
  void (async () => {
    for (; !device.stopped; await sleep(PAUSE_MS)) {
      const number = device.acknowledged;
      device.idle = device.paused && device.sentAt.length === number;
      if (device.idle) continue;
      device.sentAt[number] ??= Date.now();
      if (await send({ id: number, values: { m: number } }).catch(() => false)) device.acknowledged++;
    }
  })();
  return device;
}

/** One device that publishes at QoS 1, and one that posts. */
export async function startDirectDevices(backend) {
  const { api } = backend;
  const [publishing, posting] = [
    await directDevice(backend, { reconnectPeriod: 100, reconnectOnConnackError: true }),
    await api.post('/devices', { id: 'posting' }),
  ];
  const own = new Api(api.url, posting.password);
  const devices = [
    startSending(publishing.id, (message) => publishing.publish('telemetry', message)),
    startSending(posting.id, (message) => own.post(`/devices/${posting.id}/readings`, message)),
  ];

  let probes = 0;

  /** Stops them, and waits until what was acknowledged is stored. */
  async function settle() {
    for (const device of devices) Object.assign(device, { paused: true, idle: false });
    for (const device of devices) {
      await until(() => device.idle, SETTLE_MS);
      await api.until(
        `/devices/${device.id}/stats`,
        ({ metrics }) => metrics.m.count >= device.acknowledged,
        SETTLE_MS,
      );
    }
  }

  /** Keeps them out of a fault, until the way over the broker is open again. */
  async function shelter() {
    await settle();
    return async () => {
      // Whole, since the checker wants sums to be exact.
      const probe = ++probes;
      const arrives = async () => {
        await publishing.publish('telemetry', { id: `probe ${probe}`, values: { probe } });
        await sleep(250);
        return (await api.get(`/devices/${publishing.id}`)).latest.probe.value === probe;
      };
      await until(arrives, SETTLE_MS);
      for (const device of devices) device.paused = false;
    };
  }
  return { devices, settle, shelter };
}
