import { randomBytes } from 'node:crypto';
import type { Denial } from './broker.ts';
import { connectClient } from './mqtt-client.ts';

/**
 * Mosquitto can publish its log, which is the only way to learn of logins that it refused or pushed out.
 * On a connection of its own, since other brokers may cut it. The result stops it.
 */
export function followBrokerLog(
  url: string,
  onTakeover: (name: string) => void,
  warn: (message: string) => void,
): () => Promise<void> {
  const client = connectClient(url, { clientId: `wireloom:log:${randomBytes(8).toString('hex')}` });
  let allowed = false;
  client.on('error', () => {});
  client.on('connect', () =>
    client.subscribe(['$SYS/broker/log/E', '$SYS/broker/log/N'], (error) => {
      allowed ||= !error;
      if (!allowed) client.end(true);
    }),
  );
  client.on('message', (_, payload) => {
    const line = payload.toString('utf8', 0, 1000);
    const name = /Client ([\w-]{1,64}) already connected/.exec(line)?.[1];
    if (name) onTakeover(name);
    else if (line.endsWith('not authorised.'))
      warn('refused an MQTT login at the broker: the name or password is wrong');
  });
  return () => client.endAsync(true);
}

/** Reads a report of deploy/mosquitto/start.sh. */
export function denialsIn(report: Buffer): Denial[] {
  return [...report.toString().matchAll(/^([\w-]{1,64}) (publish|subscribe) (.+)$/gm)].map(
    ([, login, action, topic]) => ({ login, action, topic }) as Denial,
  );
}
