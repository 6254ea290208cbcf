import type { Cipher } from '../../platform/vault.ts';

/** Only a bridge has a login. Other texts stay as they are, so that a backup with them needs no secret key. */
export const MAY_HOLD_SECRETS = 'mqtt|password';

export const encryptText = (yaml: string, cipher: Cipher): string =>
  new RegExp(MAY_HOLD_SECRETS, 'i').test(yaml) ? cipher.encrypt(yaml) : yaml;
