import { readFileSync } from 'node:fs';
import { isHubFormat } from '../../src/contract/formats.ts';
import { Api } from './api.ts';
import { connect, uniqueName } from './backend.ts';

/** Model-written in each firmware's format, with made-up values. Topics are those behind the prefix. */
export const STOCK_MESSAGES = JSON.parse(readFileSync(new URL('../firmware/messages.json', import.meta.url), 'utf8'));

/** A device or a hub with a login for this format. */
export async function addFirmware({ api, brokerUrl }, format: string) {
  const kind = isHubFormat(format) ? 'gateway' : 'device';
  const login = await api.post(`/${kind}s`, { id: uniqueName('stock'), format });
  const { id, username, password, topicPrefix } = login;
  const path = `/${kind}s/${id}`;
  return {
    ...login,
    path,
    /** Topics, that of the will too, are put behind the prefix. */
    async connect({ will, url = brokerUrl, ...options } = {}) {
      const last = will && { will: { ...will, topic: `${topicPrefix}/${will.topic}` } };
      const client = await connect(url, { username, password, ...last, ...options });
      const publish = (topic, body, more = {}) =>
        client.publishAsync(`${topicPrefix}/${topic}`, asText(body), { qos: 1, ...more });
      return { client, publish };
    },
    post: (body, query = '') => new Api(api.url, password).request('POST', `${path}/readings?${query}`, body),
    setAside: (query = '') => api.all(`/set-aside?${kind}=${id}&${query}`),
    /** Of the device, or of all the hub's devices. */
    async readings() {
      const devices = kind === 'device' ? [{ id }] : await api.all(`/devices?gateway=${id}`);
      const found = [];
      for (const { id: device, name } of devices)
        for (const { metric, time, value } of await api.all(`/devices/${device}/readings?limit=10000`))
          found.push({ ...(name && { device: name }), metric, time, value });
      return found;
    },
  };
}

const asText = (body) => (typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));

/** In one order, and with "arrival" for a time since `began`. */
export const comparable = (readings, began = Number.POSITIVE_INFINITY) =>
  readings
    .map((reading) => ({ ...reading, time: Date.parse(reading.time) >= began ? 'arrival' : reading.time }))
    .sort((a, b) => a.metric.localeCompare(b.metric));
