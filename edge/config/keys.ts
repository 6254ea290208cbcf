/** A mapping of a YAML file, before it is checked. */
export type Keys = Record<string, unknown>;

export const isMapping = (value: unknown): value is Keys => value instanceof Object && !Array.isArray(value);
