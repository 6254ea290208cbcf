/** Each may do what those before it may. */
export const ROLES = ['read', 'command', 'operate', 'admin'] as const;
export type Role = (typeof ROLES)[number];

export const allows = (held: Role, needed: Role): boolean => ROLES.indexOf(held) >= ROLES.indexOf(needed);
