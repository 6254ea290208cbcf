import type { Aedes, Client } from 'aedes';
import { Repeats } from './repeats.ts';

/** Firmware that makes up a client id at each boot would leave sessions behind without end. */
const MAX_SESSIONS_PER_LOGIN = 100;

type Id = Pick<Client, 'id'>;
interface Persistence {
  incomingDelPacket(client: Id, packet: { messageId: number }): Promise<void>;
  cleanIncoming(client: Id): Promise<void>;
  cleanSubscriptions(client: Id): Promise<void>;
}

/** What the embedded broker keeps of clients between their connections. */
export class EmbeddedSessions {
  readonly #persistence: Persistence;
  /** Aedes looks for a repeated QoS 2 message only after we have handled it, so we look first. */
  readonly #repeats = new Map<string, Repeats>();
  readonly #lasting = new Map<string, Set<string>>();

  constructor(aedes: Aedes) {
    const { persistence } = aedes as unknown as { persistence: Persistence };
    const [release, clean] = [
      persistence.incomingDelPacket.bind(persistence),
      persistence.cleanIncoming.bind(persistence),
    ];
    this.#persistence = persistence;
    // There is no event for a PUBREL.
    persistence.incomingDelPacket = (client, packet) => {
      this.#repeats.get(client.id)?.release(packet.messageId);
      return release(client, packet);
    };
    persistence.cleanIncoming = (client) => {
      this.#repeats.delete(client.id);
      return clean(client);
    };
    aedes.on('clientDisconnect', (client) => client.clean && void persistence.cleanIncoming(client));
  }

  repeatsOf({ id }: Id): Repeats {
    const repeats = this.#repeats.get(id) ?? new Repeats();
    this.#repeats.set(id, repeats);
    return repeats;
  }

  /** Notes a session that is to last. Beyond the limit, the one that connected longest ago ends. */
  keep(login: string, { id }: Id): void {
    const ids = this.#lasting.get(login) ?? new Set();
    ids.delete(id);
    this.#lasting.set(login, ids.add(id));
    const [oldest = id] = ids;
    if (ids.size <= MAX_SESSIONS_PER_LOGIN) return;
    ids.delete(oldest);
    void this.#persistence.cleanSubscriptions({ id: oldest });
    void this.#persistence.cleanIncoming({ id: oldest });
  }
}
