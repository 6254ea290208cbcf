import { createHash, randomBytes } from 'node:crypto';

/** Hex only, so that it needs no quoting in YAML, a URL or a shell. */
export const newSecret = (prefix: string): string => `${prefix}_${randomBytes(24).toString('hex')}`;

/** Secrets are 192 random bits, so a slow hash would add nothing but a way to wear the server down. */
export const hashOf = (secret: string): string => createHash('sha256').update(secret).digest('hex');
