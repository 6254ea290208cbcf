import type { Logins } from '../access/logins/logins.ts';
import type { PlainClients } from '../access/plain-clients.ts';
import { hashOf } from '../access/secrets.ts';
import { LoginThrottle, THROTTLED } from '../access/throttle.ts';
import { NAME } from '../contract/names.ts';
import type { Login } from '../contract/topics.ts';
import type { Broker } from '../platform/broker/broker.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { EventBus } from '../platform/events.ts';
import { listenersOf } from '../platform/listeners.ts';
import type { Settings } from '../platform/settings.ts';
import type { Certificates } from '../platform/tls/certificates.ts';

interface BrokerParts {
  settings: Settings;
  db: Database;
  clock: Clock;
  bus: EventBus;
  logins: Logins;
  plainClients: PlainClients;
  certificates: Certificates | undefined;
  warn(message: string): void;
}

export async function openBroker({
  settings,
  db,
  clock,
  bus,
  logins,
  plainClients,
  certificates,
  warn,
}: BrokerParts): Promise<Broker> {
  if (settings.mqttUrl) {
    const { OutsideBroker } = await import('../platform/broker/outside-broker.ts');
    return OutsideBroker.connect(settings.mqttUrl, db, warn);
  }
  const { EmbeddedBroker } = await import('../platform/broker/embedded-broker.ts');
  const throttle = new LoginThrottle();
  const broker = await EmbeddedBroker.start({
    listeners: listenersOf(settings, 'mqtt'),
    certificates,
    warn,
    async checkLogin(name, password, { address, tls }) {
      const check = (): Promise<Login | undefined> =>
        logins.find(password).then((found) => (found?.name === name ? found : undefined));
      const login = NAME.test(name) ? await throttle.attempt(`${address} ${name}`, password, check) : undefined;
      if (login === THROTTLED) return { reason: 'too many wrong passwords' };
      if (login) plainClients.note('login', [name], !tls);
      return login ?? { reason: 'the name or password is wrong, or was revoked' };
    },
  });
  // Passwords change in any process, the command line included.
  bus.on('events', (events) => {
    for (const { type, data } of events) {
      if (type === 'login') broker.cutOff(String(data.name), (password) => hashOf(password) !== data.hash);
    }
  });
  // No last will was heard for the connections that ended with the previous broker.
  await db.query('UPDATE gateway SET connected = false WHERE connected');
  for (const table of ['gateway', 'device'])
    await db.query(
      `UPDATE ${table} SET present = false, announced_at = $1 WHERE present AND format <> 'wireloom' AND strpos(id, '.') = 0`,
      [new Date(clock.now())],
    );
  return broker;
}
