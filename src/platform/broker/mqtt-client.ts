import { Socket } from 'node:net';
import mqtt, { type IClientOptions, type MqttClient } from 'mqtt';
import { generate } from 'mqtt-packet';
import type { MessageHandler } from './broker.ts';
import { BrokerRepeats } from './repeats.ts';

/** Messages that the broker may have waiting for their PUBACK. It bounds what ingest holds in memory. */
const RECEIVE_MAXIMUM = 10_000;
/** Past this, nothing more is read until they are in the queue. The broker keeps the rest. */
const MAX_UNACKNOWLEDGED_BYTES = 32 * 1024 * 1024;
const PING_MS = 2000;
/** A user property of the commands that the backend publishes under a prefix which it also reads. */
export const FROM_BACKEND = 'wireloom-command';
const WITHHOLD = new Error('acknowledged later');

export function connectClient(url: string, options: IClientOptions): MqttClient {
  const client = mqtt.connect(url, {
    protocolVersion: 5,
    keepalive: 10,
    connectTimeout: 5000,
    reconnectPeriod: 500,
    reconnectOnConnackError: true,
    resubscribe: false,
    queueQoSZero: false,
    // The default logger formats its arguments for every packet, even when it is switched off.
    log: () => {},
    ...options,
    properties: { receiveMaximum: RECEIVE_MAXIMUM, ...options.properties },
  });
  client.on('connect', () => client.stream instanceof Socket && client.stream.setNoDelay(true));
  return client;
}

export function whenConnected(client: MqttClient): Promise<void> {
  return new Promise((resolve) => (client.connected ? resolve() : client.once('connect', () => resolve())));
}

/**
 * A flooded broker answers a ping late, behind thousands of PUBACKs. Giving the connection up then would have
 * all those messages delivered twice, so a message counts as an answer too.
 */
function signsOfLife(client: MqttClient): () => void {
  let pingedAt = performance.now();
  return () => {
    if (performance.now() - pingedAt < PING_MS) return;
    pingedAt = performance.now();
    client.reschedulePing(true);
    client.sendPing();
  };
}

/**
 * Hands messages to `handler`, and acknowledges each only when the handler is done with it.
 *
 * MQTT.js reads no further packet while `handleMessage` is pending, which would defeat batching. Calling
 * back with an error makes it go on without a PUBACK, which is then written here. That is not documented
 * behaviour, so a test pins it. The result resolves when nothing is left unacknowledged.
 */
export function acknowledgeLate(client: MqttClient, handler: MessageHandler): () => Promise<void> {
  let group: { after: Promise<void> | undefined; stream: unknown; ids: number[]; bytes: number } | undefined;
  let written = Promise.resolve();
  let unacknowledged = 0;
  const repeats = new BrokerRepeats();

  const heard = signsOfLife(client);

  client.handleMessage = (packet, done) => {
    heard();
    // A retained message was handled when it was published; this is only the broker's copy.
    const handle = (): Promise<void> | undefined =>
      packet.retain || packet.properties?.userProperties?.[FROM_BACKEND]
        ? undefined
        : handler(packet.topic, packet.payload as Buffer);
    if (packet.qos === 0 || packet.messageId === undefined) {
      handle()?.catch(() => {});
      return done();
    }
    const after = repeats.once(packet, client.stream, handle);
    const { stream } = client;
    if (!group || group.after !== after || group.stream !== stream) {
      const own = { after, stream, ids: [] as number[], bytes: 0 };
      group = own;
      // Chained, because MQTT wants PUBACKs in the order of the messages.
      written = Promise.allSettled([written, after]).then(([, taken]) => {
        if (group === own) group = undefined;
        unacknowledged -= own.bytes;
        if (taken.status === 'rejected' || !stream.writable) return;
        repeats.acknowledged(own.ids);
        stream.write(Buffer.concat(own.ids.map((messageId) => generate({ cmd: 'puback', messageId }))));
      });
    }
    group.ids.push(packet.messageId);
    group.bytes += packet.payload.length;
    unacknowledged += packet.payload.length;
    if (unacknowledged < MAX_UNACKNOWLEDGED_BYTES) return done(WITHHOLD);
    const alive = setInterval(() => client.connected && heard(), PING_MS);
    void written.then(() => {
      clearInterval(alive);
      done(WITHHOLD);
    });
  };
  return () => written;
}
