import { Ajv, type ErrorObject } from 'ajv';
import { messageOf } from '../base/errors.ts';

export type Params = Record<string, unknown>;

const OPTIONS = { strict: false, useDefaults: true, verbose: true, logger: false, validateSchema: false } as const;

/** Checks parameters against a command's JSON Schema, and fills in its defaults. */
export function checkParams(schema: Record<string, unknown>, given: Params): { params: Params } | { reason: string } {
  const params = structuredClone(given);
  try {
    // Schemas come from gateways and devices, and an instance keeps something of each that it has seen.
    const validate = new Ajv(OPTIONS).compile({ ...schema, $async: false });
    if (validate(params)) return { params };
    return { reason: (validate.errors ?? []).slice(-1).map(explain).join() };
  } catch (error) {
    return { reason: `the schema announced for this command is not usable: ${messageOf(error)}` };
  }
}

function explain({ instancePath, keyword, params, parentSchema, message }: ErrorObject): string {
  const name = instancePath.slice(1).replaceAll('/', '.') || 'params';
  const choices = (values: unknown[]): string => `one of ${values.join(', ')}`;
  if (Array.isArray(parentSchema?.enum)) return `${name} must be ${choices(parentSchema.enum)}`;
  switch (keyword) {
    case 'required': {
      const allowed = parentSchema?.properties?.[params.missingProperty]?.enum;
      return `${params.missingProperty} is required${allowed ? ` and must be ${choices(allowed)}` : ''}`;
    }
    case 'additionalProperties': {
      const known = Object.keys(parentSchema?.properties ?? {});
      return `there is no parameter "${params.additionalProperty}"; this command takes ${known.join(', ') || 'none'}`;
    }
    case 'pattern':
    case 'anyOf':
    case 'oneOf':
      return parentSchema?.description ? `${name} must be ${parentSchema.description}` : `${name} ${message}`;
    default:
      return `${name} ${message}`;
  }
}
