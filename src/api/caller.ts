import type { Role } from '../contract/roles.ts';

export const ACTOR_KINDS = ['key', 'user', 'login', 'cli'] as const;

/** Who does something. */
export interface Actor {
  kind: (typeof ACTOR_KINDS)[number];
  id: string;
  name: string;
  address: string | null;
  /** The only customer whose things it reaches. */
  customer: string | null;
  /** It belongs to no customer, though it may be looking as one. */
  operator: boolean;
}

/** As a selection has it. */
export const reachOf = ({ customer }: Pick<Actor, 'customer'>): string[] | undefined =>
  customer ? [customer] : undefined;

export interface Caller extends Actor {
  role: Role;
  /** The id of a user's session. */
  session?: string;
  /** When its key or session ends. */
  expiresAt?: Date;
}

/** What a key or a session says of its holder. */
export type Holder = Omit<Caller, 'address' | 'operator'>;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The least role that may call the route; `admin` unless it says otherwise. */
    role?: Role | 'open';
    /** The one named in the path may call it too, with its own password. `influx` is for hubs of that format alone. */
    ownLogin?: 'device' | 'gateway' | 'influx';
  }
  interface FastifyRequest {
    /** Not set on open routes. */
    caller: Caller;
  }
}
