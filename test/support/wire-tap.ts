import { parser } from 'mqtt-packet';

/** For `startProxy`: gathers what is published through it, each way. */
export function wireTap() {
  const messages = [];
  const tap = (way) => {
    const packets = parser();
    packets.on('packet', ({ cmd, topic, payload, qos }) => {
      if (cmd === 'publish') messages.push({ way, topic, qos, payload: Buffer.from(payload) });
    });
    return (bytes) => packets.parse(bytes);
  };
  const on = (channel) => messages.filter(({ topic }) => topic.endsWith(`/${channel}`)).map(({ payload }) => payload);
  return { messages, tap, on };
}
