import { connect, uniqueName } from './backend.ts';

export const WHOLE = { version: '1', links: [] };

/** A gateway with a `pace` and without a last will, which says only what the test has it say. */
export async function quietGateway({ api, brokerUrl }) {
  const { id, password } = await api.post('/gateways', { id: uniqueName('gw') });
  const [topic, asks] = [(channel) => `wireloom/v1/gateways/${id}/${channel}`, []];
  const client = await connect(brokerUrl, { username: id, password });
  client.on('message', (_, payload) => asks.push(JSON.parse(payload).ask));
  await client.subscribeAsync(topic('clock'));
  const pace = { quiet: 300_000, readings: 0, counters: 0 };
  return {
    id,
    asks,
    records: (payload) => client.publishAsync(topic('records'), payload, { qos: 1 }),
    status: (more) =>
      client.publishAsync(topic('status'), JSON.stringify({ v: 1, online: true, stream: 'a', pace, ...more }), {
        qos: 1,
      }),
    shows: (condition) => api.until(`/gateways/${id}`, condition),
  };
}
