import { readFile } from 'node:fs/promises';
import { createSecureContext, type SecureContext, type Server, type TlsOptions } from 'node:tls';
import { messageOf, UserError } from '../../base/errors.ts';
import { SERVER_NAME } from '../../contract/edge-template.ts';
import type { Protocol } from '../listeners.ts';

/** In PEM. */
interface Certificate {
  cert: string;
  key: string;
}

type ByProtocol = Record<Protocol, Certificate>;

/** Cheap to ask. `make` is called only when `version` has changed. */
export type CertificateSource = () => Promise<{ version: string; make(): Promise<ByProtocol> }>;

/** The user's own certificate. */
export function certificateFiles(files: Certificate): CertificateSource {
  const refuse = (error: unknown): never => {
    throw new UserError(
      `WIRELOOM_TLS_CERT and WIRELOOM_TLS_KEY must name a PEM certificate and its key (${messageOf(error)})`,
    );
  };
  return async () => {
    const [cert, key] = await Promise.all([readFile(files.cert, 'utf8'), readFile(files.key, 'utf8')]).catch(refuse);
    const check = async (): Promise<ByProtocol> => {
      // A file that is being written is empty at first, which OpenSSL would take.
      if (!cert.trim() || !key.trim()) throw new Error('a file is empty');
      createSecureContext({ cert, key });
      return { http: { cert, key }, mqtt: { cert, key } };
    };
    return { version: cert + key, make: () => check().catch(refuse) };
  };
}

/** What this process serves. A new certificate takes effect for new connections, and cuts none. */
export class Certificates {
  current!: ByProtocol;
  readonly #source: CertificateSource;
  readonly #servers = new Map<Server, Protocol>();
  #version: string | undefined;
  #forAgents: SecureContext | undefined;
  #refreshing: Promise<unknown> = Promise.resolve();

  static async open(source: CertificateSource): Promise<Certificates> {
    const certificates = new Certificates(source);
    await certificates.refresh();
    return certificates;
  }

  private constructor(source: CertificateSource) {
    this.#source = source;
  }

  /** An agent that comes over WebSocket gets the broker's certificate. */
  serve<Kind extends Server>(protocol: Protocol, create: (options: TlsOptions) => Kind): Kind {
    const server = create({
      ...this.current[protocol],
      handshakeTimeout: 30_000,
      SNICallback: (name, done) => done(null, name === SERVER_NAME ? this.#forAgents : undefined),
    });
    this.#servers.set(server, protocol);
    return server;
  }

  /** Says whether there is a new one. If it rejects, the old one stays. */
  refresh(): Promise<boolean> {
    const refreshed = this.#refreshing.then(async () => {
      const { version, make } = await this.#source();
      if (version === this.#version) return false;
      [this.current, this.#version] = [await make(), version];
      this.#forAgents = createSecureContext(this.current.mqtt);
      for (const [server, protocol] of this.#servers) server.setSecureContext(this.current[protocol]);
      return true;
    });
    this.#refreshing = refreshed.catch(() => {});
    return refreshed;
  }
}
