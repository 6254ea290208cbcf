import mqtt from 'mqtt';
import type { Transport } from './transport.ts';

export interface BridgeOptions {
  url: string;
  username?: string;
  password?: string;
  readTopic: string;
  writeTopic: string;
}

/** A bridge passes bare payloads, so their framing is put back on here and taken off again. */
interface Reframing {
  frame(payload: Uint8Array): Uint8Array;
  payloadsOf(frames: Uint8Array): Uint8Array[];
}

/** A device behind a bridge that publishes to a local broker, as the soil board's ESP8266 does. */
export function bridgeTransport(
  { url, username, password, readTopic, writeTopic }: BridgeOptions,
  reframing: Reframing,
): Transport {
  const framed = (payload: Uint8Array): Uint8Array => {
    try {
      return reframing.frame(payload);
    } catch {
      // What no frame can hold shows up as noise.
      return payload;
    }
  };
  return {
    address: `${new URL(url).host} ${readTopic}`,
    byteMs: 0,
    async open({ data, lost }) {
      const client = await mqtt.connectAsync(
        url,
        { username, password, keepalive: 10, connectTimeout: 5000, reconnectPeriod: 0, writeCache: false },
        false,
      );
      client.on('error', lost);
      client.on('close', () => lost(new Error('the broker closed the connection')));
      // A retained value is an old one, and would be stored again at each start.
      client.on('message', (_, payload, { retain }) => retain || data(framed(payload)));
      await client.subscribeAsync(readTopic).catch((error) => {
        client.end(true);
        throw error;
      });
      return {
        write(bytes) {
          for (const payload of reframing.payloadsOf(bytes)) client.publish(writeTopic, Buffer.from(payload), () => {});
        },
        close: () => client.endAsync(true),
      };
    },
  };
}
