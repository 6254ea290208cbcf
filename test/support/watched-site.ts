import { decodeRecords } from '../../src/contract/wire2/decode.ts';
import { startSite } from '../releases/site.ts';
import { addGateway } from './backend.ts';
import { startProxy } from './proxy.ts';
import { valueFrames } from './raw-device.ts';
import { range } from './wait.ts';
import { wireTap } from './wire-tap.ts';

/** A gateway, not yet started, behind a proxy that keeps what passes. */
export async function watchedSite({ api, brokerUrl }, settings = {}) {
  const [site, { tap, on }] = [await startSite(), wireTap()];
  const line = await startProxy(brokerUrl, tap);
  const gateway = await addGateway({ api, brokerUrl: line.url }, site.links, settings);
  const { id } = gateway;
  const packed = () =>
    on('records')
      .filter(({ length }) => length > 0)
      .map((bytes) => decodeRecords(bytes));
  return {
    ...site,
    ...gateway,
    line,
    on,
    packed,
    /** The numbers of all records that went up, repeats included. */
    numbers: () => packed().flatMap(({ stream, seq, count }) => range(count).map((n) => `${stream} ${seq + n}`)),
    known: () => api.until(`/devices/${id}.stuck`, ({ driver }) => driver),
    count: (values) => site.counter.say(valueFrames(values)),
    stored: () => api.values(`${id}.counter`, 'moisture'),
    forward: async () => (await api.command(`${id}.motor`, 'forward', { ticks: 1 })).status,
  };
}
