// All that is sealed in the database, taken together.
import { newSecret, type StoredTarget, sealTarget, type Target } from '../alarms/delivery/targets.ts';
import { LOCK_DESK } from '../alarms/rules.ts';
import { MAY_HOLD_SECRETS } from '../devices/remote-config/sealed-text.ts';
import { type Database, rows, type Sql, type Transaction } from '../platform/database.ts';
import { isSealedSql, type Vault } from '../platform/vault.ts';

const LOST =
  'its secrets were left out of a restore; give its url and token again, or for a webhook fetch a new secret and test it';

const SEALED_COLUMNS = [
  ['authority', 'sealed'],
  ['login', 'sealed'],
  ['login', 'next_sealed'],
  ['alarm_target', 'sealed'],
  ['config_version', 'yaml'],
  ['config_report', 'yaml'],
] as const;

export const PASSWORDS = 'the passwords for a new Mosquitto';
/** What cannot be used without the secret key. */
const NEEDS_KEY = {
  'the certificate authority': 'authority',
  "targets' secrets": 'alarm_target WHERE sealed IS NOT NULL',
  'remote versions with logins': `config_version WHERE ${isSealedSql('yaml')}`,
  [PASSWORDS]: 'login WHERE sealed IS NOT NULL',
};

export async function sealedThings(sql: Sql): Promise<string[]> {
  const found: string[] = [];
  for (const [what, source] of Object.entries(NEEDS_KEY))
    if ((await rows(sql, `SELECT FROM ${source} LIMIT 1`)).length > 0) found.push(what);
  return found;
}

async function sealAnew(tx: Transaction, vault: Vault): Promise<void> {
  const [former, next] = [await vault.open(tx), await vault.renew(tx)];
  for (const [table, column] of SEALED_COLUMNS) {
    const sealed = `SELECT ${column} AS text FROM ${table} WHERE ${isSealedSql(column)} FOR UPDATE`;
    const texts = (await rows<{ text: string }>(tx, sealed)).map(({ text }) => text);
    await tx.query(
      `UPDATE ${table} SET ${column} = next FROM unnest($1::text[], $2::text[]) t (former, next) WHERE ${column} = former`,
      [texts, texts.map((text) => next.seal(former.unseal(text)))],
    );
  }
}

/** Takes up a new secret key, and seals what an earlier release has stored in the clear, which a migration cannot do. */
export async function sealStoredSecrets(db: Database, vault: Vault): Promise<void> {
  const changed = await db.transaction(async (tx) => {
    await tx.query(LOCK_DESK);
    if (await vault.adopt(tx)) await sealAnew(tx, vault);
    const cipher = await vault.open(tx);
    const open = await rows<StoredTarget>(tx, 'SELECT id, settings FROM alarm_target WHERE sealed IS NULL');
    let count = 0;
    for (const { id, settings: stored } of open) {
      const { secret = null, ...settings } = stored as Target['settings'] & { secret?: string };
      const target = sealTarget({ id, settings, secret }, cipher);
      if (!target.sealed) continue;
      await tx.query('UPDATE alarm_target SET settings = $2, sealed = $3 WHERE id = $1', [
        id,
        target.settings,
        target.sealed,
      ]);
      count++;
    }
    for (const table of ['config_version', 'config_report']) {
      const clear = `SELECT ctid::text, yaml FROM ${table} WHERE NOT ${isSealedSql('yaml')} AND yaml ~* $1 FOR UPDATE`;
      for (const { ctid, yaml } of await rows<{ ctid: string; yaml: string }>(tx, clear, MAY_HOLD_SECRETS)) {
        await tx.query(`UPDATE ${table} SET yaml = $2 WHERE ctid = $1`, [ctid, cipher.seal(yaml)]);
        count++;
      }
    }
    return count > 0;
  });
  // Else the old rows would stay in the files.
  if (changed) await db.query('VACUUM (FULL, SKIP_LOCKED) alarm_target, config_version, config_report');
}

/** For a restore without the secret key. A gateway whose versions go keeps the one that it runs. */
export async function dropSealed(tx: Sql): Promise<void> {
  await tx.query(`DELETE FROM authority;
    UPDATE login SET sealed = NULL, next_sealed = NULL;
    DELETE FROM config_version WHERE gateway_id IN (SELECT gateway_id FROM config_version WHERE ${isSealedSql('yaml')});
    UPDATE config_report SET yaml = NULL, yaml_digest = NULL WHERE ${isSealedSql('yaml')}`);
  const lost = await rows<StoredTarget>(
    tx,
    'UPDATE alarm_target SET sealed = NULL, disabled = $1 WHERE sealed IS NOT NULL RETURNING id, settings',
    LOST,
  );
  for (const { id } of lost.filter(({ settings }) => settings.type === 'webhook'))
    await tx.query('UPDATE alarm_target SET settings = settings || $2 WHERE id = $1', [id, { secret: newSecret() }]);
}
