import { createRequire } from 'node:module';
import type { Client } from 'aedes';
import { Repeats } from './repeats.ts';

/** Firmware that makes up a client id at each boot would leave sessions behind without end. */
const MAX_SESSIONS_PER_LOGIN = 100;

type Id = Pick<Client, 'id'>;

interface Persistence {
  incomingDelPacket(client: Id, packet: { messageId: number }): Promise<void>;
  cleanIncoming(client: Id): Promise<void>;
  cleanSubscriptions(client: Id): Promise<void>;
}

/** The package has no types for its class. */
const MemoryPersistence: new () => Persistence = createRequire(import.meta.url)(
  'aedes-persistence/asyncPersistence.js',
);

/** What the embedded broker keeps of clients between their connections: Aedes's own store, and the repeats. */
export class EmbeddedSessions extends MemoryPersistence {
  /** Aedes looks for a repeated QoS 2 message only after we have handled it, so we look first. */
  readonly #repeats = new Map<string, Repeats>();
  readonly #lasting = new Map<string, Set<string>>();

  /** A PUBREL has come. */
  override incomingDelPacket(client: Id, packet: { messageId: number }): Promise<void> {
    this.#repeats.get(client.id)?.release(packet.messageId);
    return super.incomingDelPacket(client, packet);
  }

  override cleanIncoming(client: Id): Promise<void> {
    this.#repeats.delete(client.id);
    return super.cleanIncoming(client);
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
    void this.cleanSubscriptions({ id: oldest });
    void this.cleanIncoming({ id: oldest });
  }
}
