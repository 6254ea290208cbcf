import { allows, type Role } from '../../contract/roles.ts';
import type { Me } from './types.ts';

export const may = (me: Me, role: Role): boolean => allows(me.role, role);

/** An admin of the operator, who is not looking as a customer. */
export const managesAll = (me: Me): boolean => me.role === 'admin' && !me.customer;
