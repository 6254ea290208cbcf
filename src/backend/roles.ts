import { UserError } from '../base/errors.ts';
import type { Settings } from '../platform/settings.ts';

export const BACKEND_ROLES = ['api', 'ingest', 'worker'] as const;
export type BackendRole = (typeof BACKEND_ROLES)[number];

/** An embedded part lives in one process, so roles can be split only where the part between them is an outside one. */
export function checkRoles(names: readonly string[], settings: Settings): Set<BackendRole> {
  const unknown = names.find((name) => !BACKEND_ROLES.includes(name as BackendRole));
  if (unknown !== undefined) throw new UserError(`there is no role "${unknown}"; use ${BACKEND_ROLES.join(', ')}`);
  const roles = new Set(names as BackendRole[]);
  if (roles.size < BACKEND_ROLES.length && !settings.databaseUrl) {
    throw new UserError(
      'roles in separate processes need a database they can share; set DATABASE_URL, or leave --role out',
    );
  }
  if (roles.has('ingest') !== roles.has('worker') && !settings.mqttUrl) {
    throw new UserError(
      'ingest and worker in separate processes need a broker they can share; set MQTT_URL, or give both roles',
    );
  }
  return roles;
}
