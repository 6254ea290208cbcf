/** Each may do what those before it may. */
export const ROLES = ['read', 'operate', 'admin'] as const;
export type Role = (typeof ROLES)[number];

export interface Caller {
  id: string;
  name: string;
  role: Role;
}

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
