import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { unescape as percentDecoded } from 'node:querystring';
import { promisify } from 'node:util';
import { messageOf, UserError } from '../base/errors.ts';
import { decodeText } from '../base/text-encoding.ts';
import { rows, type Sql, type Transaction } from './database.ts';
import type { Settings } from './settings.ts';

const PREFIX = 'encrypted:';
const FORMER_KEY = 'the former key in WIRELOOM_SECRET_KEY';
const [IV_BYTES, TAG_BYTES] = [12, 16];

export const isEncryptedSql = (column: string): string => `starts_with(${column}, '${PREFIX}')`;

/** AES-256-GCM. */
export class Cipher {
  readonly key: Buffer;

  constructor(key: Buffer) {
    this.key = key;
  }

  encrypt(text: string): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.key, iv);
    return PREFIX + Buffer.concat([iv, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString('base64');
  }

  /** For what a client keeps for us, and may neither read nor make. */
  seal(value: object): string {
    return this.encrypt(JSON.stringify(value)).slice(PREFIX.length);
  }

  /** Undefined for anything that `seal` did not give. */
  unseal(text: string): unknown {
    try {
      return JSON.parse(this.decrypt(PREFIX + text));
    } catch {
      return undefined;
    }
  }

  /** A text that is not encrypted stays as it is. */
  decrypt(text: string): string {
    if (!text.startsWith(PREFIX)) return text;
    const bytes = Buffer.from(text.slice(PREFIX.length), 'base64');
    const decipher = createDecipheriv('aes-256-gcm', this.key, bytes.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString();
  }
}

/** The key of the stored secrets, encrypted under the secret key, and perhaps also under the database's password. */
export interface VaultRow {
  salt: string;
  keys: string[];
}

export const readVault = async (sql: Sql): Promise<VaultRow | undefined> =>
  (await rows<VaultRow>(sql, 'SELECT salt, keys FROM vault'))[0];

const readKeyFile = (path: string): string[] => (existsSync(path) ? [decodeText(readFileSync(path)).trim()] : []);

/** Whole or not at all, and of processes that start together, the first one's. */
function makeKeyFile(path: string): void {
  const draft = `${path}.${process.pid}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(draft, `${randomBytes(24).toString('hex')}\n`, { mode: 0o600, flush: true });
    linkSync(draft, path);
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Opens the secrets in the database with a key that is not in it: see docs/guides/access.md. */
export class Vault {
  readonly #settings: Settings;
  readonly #derived = new Map<string, Promise<Cipher>>();
  #opened: { salt: string; cipher: Cipher } | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** It asks each time, since the database may have been restored meanwhile. */
  async open(sql: Sql): Promise<Cipher> {
    const row = await readVault(sql);
    if (!row) return this.#create(sql);
    const cipher = await this.unlock(row);
    if (cipher) return cipher;
    throw new UserError(`the stored secrets need the secret key that they were encrypted with; ${this.advice}`);
  }

  get advice(): string {
    const { secretKeys, keyFiles } = this.#settings;
    if (secretKeys.length > 0) return 'WIRELOOM_SECRET_KEY is another one. To change the key, set it to "NEW OLD"';
    return `set WIRELOOM_SECRET_KEY to it, or copy that installation's secret.key to ${keyFiles[0]}`;
  }

  /** Undefined if this process has no secret key that fits. */
  async unlock(row: VaultRow): Promise<Cipher | undefined> {
    if (this.#opened?.salt !== row.salt) {
      const found = await this.#find(row);
      this.#opened = found && { salt: row.salt, cipher: found.cipher };
    }
    return this.#opened?.cipher;
  }

  /** Where the key is that opens it here, for the user to keep a copy. */
  async place(sql: Sql): Promise<string | undefined> {
    const row = await readVault(sql);
    return row && (await this.#find(row))?.place;
  }

  /** Follows the database's password. Says whether the secret key has changed, and so all has to be encrypted anew. */
  async adopt(tx: Transaction): Promise<boolean> {
    await tx.query('SELECT FROM vault FOR UPDATE');
    const [cipher, row] = [await this.open(tx), (await readVault(tx)) as VaultRow];
    const spare = await this.#encryptUnder(this.#databasePassword, cipher, row.salt);
    await tx.query('UPDATE vault SET keys = keys[:1] || $1::text[]', [spare]);
    return (await this.#find(row))?.place === FORMER_KEY;
  }

  /** Gives a new cipher, which the former secret key and its backups know nothing of. */
  async renew(tx: Transaction): Promise<Cipher> {
    await tx.query('DELETE FROM vault');
    return this.#create(tx);
  }

  async #find({ salt, keys }: VaultRow): Promise<{ cipher: Cipher; place: string } | undefined> {
    for (const [place, secret] of this.#candidates()) {
      const outer = await this.#derive(secret, salt);
      for (const key of keys) {
        try {
          return { place, cipher: new Cipher(Buffer.from(outer.decrypt(key), 'hex')) };
        } catch {
          // It was encrypted under another.
        }
      }
    }
    return undefined;
  }

  /** Where the variable is set, only it counts: a slip in it is then refused, and changes nothing. */
  #candidates(): [place: string, secret: string][] {
    const { secretKeys, keyFiles } = this.#settings;
    if (secretKeys.length > 0) return secretKeys.map((key, n) => [n > 0 ? FORMER_KEY : 'WIRELOOM_SECRET_KEY', key]);
    return [
      ...keyFiles.flatMap((file) => readKeyFile(file).map((key): [string, string] => [file, key])),
      ...this.#databasePassword.map((key): [string, string] => ["DATABASE_URL's present password", key]),
    ];
  }

  async #create(sql: Sql): Promise<Cipher> {
    const salt = randomBytes(16).toString('hex');
    const keys = await this.#encryptUnder(this.#newKeys(), new Cipher(randomBytes(32)), salt);
    await sql.query('INSERT INTO vault (salt, keys) VALUES ($1, $2) ON CONFLICT DO NOTHING', [salt, keys]);
    return this.open(sql);
  }

  #encryptUnder(secrets: string[], { key }: Cipher, salt: string): Promise<string[]> {
    return Promise.all(secrets.map(async (secret) => (await this.#derive(secret, salt)).encrypt(key.toString('hex'))));
  }

  #newKeys(): string[] {
    const [[given], [file]] = [this.#settings.secretKeys, this.#settings.keyFiles];
    if (given) return [given];
    try {
      if (!existsSync(file)) makeKeyFile(file);
    } catch (error) {
      if (this.#databasePassword.length === 0)
        throw new UserError(`cannot make the secret key (${messageOf(error)}); set WIRELOOM_SECRET_KEY`);
    }
    const own = readKeyFile(file);
    if (own[0] === '') throw new UserError(`${file} is empty; put the secret key into it, or delete it`);
    return [...own, ...this.#databasePassword];
  }

  /** A container may lose its files, and other machines lack them, so without the variable this serves too. */
  get #databasePassword(): string[] {
    const password = URL.parse(this.#settings.databaseUrl ?? '')?.password;
    return password && this.#settings.secretKeys.length === 0 ? [percentDecoded(password)] : [];
  }

  #derive(secret: string, salt: string): Promise<Cipher> {
    const name = `${salt} ${secret}`;
    const cipher =
      this.#derived.get(name) ?? promisify(scrypt)(secret, salt, 32).then((key) => new Cipher(key as Buffer));
    this.#derived.set(name, cipher);
    return cipher;
  }
}
