import type { JSX } from 'preact';
import type { Role } from '../../../contract/roles.ts';
import { request } from '../api.ts';
import { Cell, useCell } from '../cell.ts';
import type { Customer, Page } from '../types.ts';

/** Those that can be chosen: none, except for the operator. */
export const customers = new Cell<Customer[]>([]);

/** If it fails, the page's own requests show what is wrong. */
export function reloadCustomers(): void {
  request('/customers?limit=10000')
    .then((response) => response.json())
    .then(
      ({ items }: Page<Customer>) => customers.set(items),
      () => {},
    );
}

const ROLES: Record<Role, string> = {
  read: 'read: only looks',
  command: 'command: also sends commands and acknowledges alarms',
  operate: 'operate: also imports, corrections, rules and schedules',
  admin: 'admin: everything',
};

export const RoleField = ({ first }: { first?: Role }): JSX.Element => (
  <label>
    Role
    <select name="role">
      {Object.entries(ROLES).map(([role, title]) => (
        <option key={role} value={role} selected={role === first}>
          {title}
        </option>
      ))}
    </select>
  </label>
);

/** Nothing, while there is no customer to choose. `none` says what it means to choose none. */
export function CustomerField({ first, none = 'none' }: { first?: string | null; none?: string }): JSX.Element | null {
  const known = useCell(customers);
  if (known.length === 0) return null;
  // It may have been added since the list was loaded.
  const all = !first || known.some(({ id }) => id === first) ? known : [{ id: first, label: null }, ...known];
  return (
    <label>
      Customer
      <select name="customer">
        <option value="">{none}</option>
        {all.map(({ id, label }) => (
          <option key={id} value={id} selected={id === first}>
            {label ? `${label} (${id})` : id}
          </option>
        ))}
      </select>
    </label>
  );
}

export const ALL_CUSTOMERS = 'none: sees all customers';
