import { connect, uniqueName } from './backend.ts';
import { until } from './wait.ts';

/** A gateway written from docs/reference/gateway-protocol.md alone. */
export async function plainGateway(backend, will?, name = uniqueName('gw')) {
  const { api } = backend;
  const { id, password } = await api.post('/gateways', { id: name });
  const topic = (channel) => `wireloom/v1/gateways/${id}/${channel}`;
  const client = await connect(backend.brokerUrl, {
    username: id,
    password,
    will: will && { topic: topic('status'), payload: JSON.stringify(will) },
  });
  const acks = [];
  client.on('message', (_, payload) => acks.push(JSON.parse(payload)));
  await client.subscribeAsync(topic('acks'));
  const publish = (channel, body) =>
    client.publishAsync(topic(channel), typeof body === 'string' ? body : JSON.stringify(body));
  async function send(seq, records, stream = 's') {
    acks.length = 0;
    await publish(
      'records',
      `{"v":1,"stream":"${stream}","seq":${seq},"records":${typeof records === 'string' ? records : JSON.stringify(records)}}`,
    );
    return until(() => acks[0]);
  }
  return { id, device: `${id}.d`, client, publish, send };
}

export const readings = (...devices) => devices.map((device) => [Date.now(), device, 't', 9]);
