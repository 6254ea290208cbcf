import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import type { Logger } from 'pino';
import { publicNames } from '../access/addresses.ts';
import { messageOf, UserError } from '../base/errors.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { Settings } from '../platform/settings.ts';
import { repeat } from '../platform/timing.ts';
import { ownCertificates } from '../platform/tls/authority.ts';
import { Certificates, certificateFiles } from '../platform/tls/certificates.ts';
import type { Vault } from '../platform/vault.ts';

const LOOK_MS = 2000;

export interface Tls {
  certificates: Certificates;
  /** Takes up a new certificate now, if there is one. */
  refresh(): Promise<void>;
  stop(): Promise<void>;
}

/** Key and certificate in one file, so that the broker never reads the half of a change. Its group may read it. */
function handToBroker(path: string, { cert, key }: Certificates['current']['mqtt']): void {
  try {
    if (existsSync(path) && readFileSync(path, 'utf8') === key + cert) return;
    const draft = `${path}.${crypto.randomUUID()}`;
    writeFileSync(draft, key + cert, { mode: 0o640, flush: true });
    renameSync(draft, path);
  } catch (error) {
    throw new UserError(`cannot write the broker's certificate (${messageOf(error)}); check WIRELOOM_BROKER_CERT`);
  }
}

/** The user's certificate or else the backend's own, kept up to date. */
export async function openTls(
  { settings, db, clock, vault }: { settings: Settings; db: Database; clock: Clock; vault: Vault },
  log: Logger,
  warn: (message: string) => void,
): Promise<Tls> {
  const { ownCertificate, brokerCertFile } = settings;
  const certificates = await Certificates.open(
    ownCertificate ? certificateFiles(ownCertificate) : ownCertificates(db, vault, clock, () => publicNames(settings)),
  );
  const share = (): void => {
    if (brokerCertFile) handToBroker(brokerCertFile, certificates.current.mqtt);
  };
  share();
  const refresh = async (): Promise<void> => {
    try {
      if (await certificates.refresh()) log.info('serving a new certificate');
      share();
    } catch (error) {
      warn(`the certificate stays as it is: ${messageOf(error)}`);
    }
  };
  return { certificates, refresh, stop: repeat(LOOK_MS, refresh, () => {}) };
}
