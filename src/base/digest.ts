import { createHash } from 'node:crypto';

/** Tells texts apart where a version's number cannot: a restored backup gives numbers out again. */
export const digestOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 16);
