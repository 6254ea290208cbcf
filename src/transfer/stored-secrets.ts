// All that is encrypted in the database, taken together.
import { encryptTarget, newSecret, type StoredTarget, type Target } from '../alarms/notify/targets.ts';
import { LOCK_RULES } from '../alarms/rules/rules.ts';
import { MAY_HOLD_SECRETS } from '../devices/remote-config/encrypted-text.ts';
import { type Database, rows, type Sql, type Transaction } from '../platform/database.ts';
import { isEncryptedSql, type Vault } from '../platform/vault.ts';

const LOST =
  'its secrets were left out of a restore; give its url and token again, or for a webhook fetch a new secret and test it';

const ENCRYPTED_COLUMNS = [
  ['authority', 'encrypted'],
  ['login', 'encrypted'],
  ['login', 'next_encrypted'],
  ['alarm_target', 'encrypted'],
  ['console_user', 'totp_secret'],
  ['config_version', 'yaml'],
  ['config_report', 'yaml'],
] as const;

export const PASSWORDS = 'the passwords for a new Mosquitto';
/** What cannot be used without the secret key. */
const NEEDS_KEY = {
  'the certificate authority': 'authority',
  "targets' secrets": 'alarm_target WHERE encrypted IS NOT NULL',
  'remote versions with logins': `config_version WHERE ${isEncryptedSql('yaml')}`,
  "users' authenticator codes": 'console_user WHERE totp_step IS NOT NULL',
  [PASSWORDS]: 'login WHERE encrypted IS NOT NULL',
};

export async function encryptedThings(sql: Sql): Promise<string[]> {
  const found: string[] = [];
  for (const [what, source] of Object.entries(NEEDS_KEY))
    if ((await rows(sql, `SELECT FROM ${source} LIMIT 1`)).length > 0) found.push(what);
  return found;
}

async function encryptAnew(tx: Transaction, vault: Vault): Promise<void> {
  const [former, next] = [await vault.open(tx), await vault.renew(tx)];
  for (const [table, column] of ENCRYPTED_COLUMNS) {
    const encrypted = `SELECT ${column} AS text FROM ${table} WHERE ${isEncryptedSql(column)} FOR UPDATE`;
    const texts = (await rows<{ text: string }>(tx, encrypted)).map(({ text }) => text);
    await tx.query(
      `UPDATE ${table} SET ${column} = next FROM unnest($1::text[], $2::text[]) t (former, next) WHERE ${column} = former`,
      [texts, texts.map((text) => next.encrypt(former.decrypt(text)))],
    );
  }
}

/** Takes up a new secret key, and encrypts what an earlier release has stored in the clear, which a migration cannot do. */
export async function encryptStoredSecrets(db: Database, vault: Vault): Promise<void> {
  const changed = await db.transaction(async (tx) => {
    await tx.query(LOCK_RULES);
    if (await vault.adopt(tx)) await encryptAnew(tx, vault);
    const cipher = await vault.open(tx);
    const open = await rows<StoredTarget>(tx, 'SELECT id, settings FROM alarm_target WHERE encrypted IS NULL');
    let count = 0;
    for (const { id, settings: stored } of open) {
      const { secret = null, ...settings } = stored as Target['settings'] & { secret?: string };
      const target = encryptTarget({ id, settings, secret }, cipher);
      if (!target.encrypted) continue;
      await tx.query('UPDATE alarm_target SET settings = $2, encrypted = $3 WHERE id = $1', [
        id,
        target.settings,
        target.encrypted,
      ]);
      count++;
    }
    for (const table of ['config_version', 'config_report']) {
      const clear = `SELECT ctid::text, yaml FROM ${table} WHERE NOT ${isEncryptedSql('yaml')} AND yaml ~* $1 FOR UPDATE`;
      for (const { ctid, yaml } of await rows<{ ctid: string; yaml: string }>(tx, clear, MAY_HOLD_SECRETS)) {
        await tx.query(`UPDATE ${table} SET yaml = $2 WHERE ctid = $1`, [ctid, cipher.encrypt(yaml)]);
        count++;
      }
    }
    return count > 0;
  });
  // Else the old rows would stay in the files.
  if (changed) await db.query('VACUUM (FULL, SKIP_LOCKED) alarm_target, config_version, config_report');
}

/** For a restore without the secret key. A gateway whose versions go keeps the one that it runs. */
export async function dropEncrypted(tx: Sql): Promise<void> {
  await tx.query(`DELETE FROM authority;
    UPDATE login SET encrypted = NULL, next_encrypted = NULL;
    DELETE FROM config_version WHERE gateway_id IN (SELECT gateway_id FROM config_version WHERE ${isEncryptedSql('yaml')});
    UPDATE config_report SET yaml = NULL, yaml_digest = NULL WHERE ${isEncryptedSql('yaml')}`);
  // A password must not come to work without its code.
  await tx.query(`UPDATE console_user SET totp_secret = NULL, totp_step = NULL,
    password_hash = CASE WHEN totp_step IS NULL THEN password_hash END WHERE totp_secret IS NOT NULL`);
  const lost = await rows<StoredTarget>(
    tx,
    'UPDATE alarm_target SET encrypted = NULL, disabled = $1 WHERE encrypted IS NOT NULL RETURNING id, settings',
    LOST,
  );
  for (const { id } of lost.filter(({ settings }) => settings.type === 'webhook'))
    await tx.query('UPDATE alarm_target SET settings = settings || $2 WHERE id = $1', [id, { secret: newSecret() }]);
}
