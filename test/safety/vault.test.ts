import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readSettings } from '../../src/platform/settings.ts';
import { Vault } from '../../src/platform/vault.ts';
import { encryptStoredSecrets } from '../../src/transfer/stored-secrets.ts';
import { serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';

test("a second machine opens the secrets by the database's password, and leaves the first one's key valid", async () => {
  const backend = await serveEmbedded();
  const [db, first, second] = [backend.database(), backend.env.WIRELOOM_DATA_DIR, scratch()];
  const on = (WIRELOOM_DATA_DIR, password) =>
    new Vault(
      readSettings({ WIRELOOM_DATA_DIR, XDG_CONFIG_HOME: scratch(), DATABASE_URL: `postgres://me:${password}@db/db` }),
    );
  await encryptStoredSecrets(db, on(first, 'old'));
  await encryptStoredSecrets(db, on(second, 'old'));
  expect(await on(second, 'old').place(db)).toBe("DATABASE_URL's present password");
  expect(await on(first, 'new').place(db)).toBe(join(first, 'secret.key'));
  await encryptStoredSecrets(db, on(first, 'new'));
  await expect(on(second, 'old').open(db)).rejects.toThrow('need the secret key');
  expect(await on(second, 'new').open(db)).toEqual(await on(first, 'any').open(db));
});
