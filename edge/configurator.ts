import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { digestOf } from '../src/base/digest.ts';
import { messageOf } from '../src/base/errors.ts';
import type { ConfigReport, Port, Version } from '../src/contract/remote-config.ts';
import type { EdgeConfig } from './config/edge-config.ts';
import { shippedNames } from './config/profiles.ts';
import type { Links } from './config/read-links.ts';
import { LineError } from './config/yaml-file.ts';
import type { LinkChange } from './links/link-set.ts';
import type { LinkConfig } from './links/running-link.ts';
import { findPorts } from './remote/find-ports.ts';
import { type KeptVersion, keepVersion, recallVersion } from './remote/kept-version.ts';
import { findObstacle, type ReadVersion, readVersion } from './remote/read-version.ts';
import type { BrokerOptions } from './uplink/connection.ts';

const PORTS_MS = 3000;
const NEED_A_RESTART = ['gateway', 'spool', 'uplink'] as const;

/** Reads edge.yaml again. It is given the links that the file had so far. */
export type Load = (before: LinkConfig[]) => Promise<EdgeConfig>;

/** What it steers. */
interface Controls {
  replaceLinks(links: LinkConfig[]): Promise<LinkChange>;
  redial(broker: BrokerOptions): void;
  /** The backend should hear the report now. */
  tell(): void;
}

const meaningOf = ({ links }: Links): string => digestOf(links.map(({ fingerprint }) => fingerprint).join());

function inWords({ closed, opened }: LinkChange): string {
  const groups = {
    started: opened.filter((name) => !closed.includes(name)),
    restarted: opened.filter((name) => closed.includes(name)),
    stopped: closed.filter((name) => !opened.includes(name)),
  };
  const told = Object.entries(groups).flatMap(([what, names]) => (names.length ? `${what} ${names.join(', ')}` : []));
  return told.join('; ') || 'no link has changed';
}

/** Decides which links run: those of edge.yaml, or of the last good remote version. It makes one change at a time. */
export class Configurator {
  readonly #started: EdgeConfig;
  readonly #controls: Controls;
  readonly #log: Logger;
  readonly #watching = setInterval(() => this.#watch(), PORTS_MS);
  #file: EdgeConfig;
  /** Set while a version holds. */
  #kept: (KeptVersion & Links) | undefined;
  #failure: ConfigReport['failure'];
  /** The failed version, if what kept it from starting may pass. */
  #waiting: [Version, ReadVersion] | undefined;
  /** The newest that has come and was not yet looked at. */
  #offered: Version | undefined;
  /** One that has not begun, and serves for all that are asked for until then. */
  #nextReload: Promise<void> | undefined;
  #ports: Port[] = [];
  #profiles: string[] | undefined;
  #turns = Promise.resolve();
  #busy = 0;
  #stopped = false;

  constructor(config: EdgeConfig, controls: Controls, log: Logger) {
    this.#started = config;
    this.#file = config;
    this.#kept = config.remote?.kept;
    this.#controls = controls;
    this.#log = log;
    for (const warning of [...config.warnings, ...(this.#kept?.warnings ?? [])]) log.warn(warning);
    if (this.#kept) log.info(`the links are those of remote version ${this.#kept.version}, not of edge.yaml`);
    this.#watch();
  }

  /** Undefined unless edge.yaml allows remote configuration. With `yaml`, the text of the links that run. */
  report(): (ConfigReport & { yaml: string }) | undefined {
    const [remote, kept] = [this.#file.remote, this.#kept];
    if (!remote) return undefined;
    this.#profiles ??= shippedNames();
    const { digest, yaml } = kept ?? remote;
    const fileEdited = (kept && kept.fileDigest !== meaningOf(this.#file)) || undefined;
    const own = { failure: this.#failure, ports: this.#ports, profiles: this.#profiles };
    return { version: kept?.version ?? null, digest, fileEdited, ...own, yaml };
  }

  /** Never rejects: whatever is wrong with the file is logged, and changes nothing. */
  reload(load: Load): Promise<void> {
    this.#nextReload ??= this.#inTurn(() => {
      this.#nextReload = undefined;
      return load(this.#file.links)
        .then((config) => this.#adopt(config))
        .catch((error) => this.#log.error(`not reloaded, and the links run on as they were: ${messageOf(error)}`));
    });
    return this.#nextReload;
  }

  offer(version: Version): void {
    const queued = this.#offered !== undefined;
    this.#offered = version;
    if (queued) return;
    void this.#inTurn(async () => {
      const newest = this.#offered as Version;
      this.#offered = undefined;
      await this.#attempt(newest);
      this.#controls.tell();
    });
  }

  /** Resolves when the change under way has ended. */
  stop(): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#watching);
    return this.#turns;
  }

  get #links(): LinkConfig[] {
    return (this.#kept ?? this.#file).links;
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    this.#busy++;
    this.#turns = this.#turns
      .then(() => (this.#stopped ? undefined : work()))
      .catch((error) => this.#log.error(messageOf(error)))
      .finally(() => this.#busy--);
    return this.#turns;
  }

  #watch(): void {
    if (!this.#file.remote || this.#busy > 0) return;
    void this.#inTurn(async () => {
      if (this.#waiting) await this.#attempt(...this.#waiting);
      this.#ports = await findPorts(this.#links);
    });
  }

  async #adopt(config: EdgeConfig): Promise<void> {
    const { gateway, spool } = this.#started;
    const recalled = config.remote && (this.#kept ?? (await recallVersion(spool.dir, gateway)));
    const kept = recalled && 'links' in recalled ? recalled : undefined;
    if (recalled && 'problem' in recalled) this.#log.warn(recalled.problem);
    const change = await this.#controls.replaceLinks((kept ?? config).links);
    if (this.#stopped) return;
    // Another gateway's password would lock this one out.
    const broker = config.gateway === gateway ? config.broker : this.#file.broker;
    if (!isDeepStrictEqual(broker, this.#file.broker)) this.#controls.redial(broker);
    [this.#file, this.#kept] = [{ ...config, broker }, kept];
    if (config.remote) this.#ports = await findPorts(this.#links);
    else [this.#failure, this.#waiting] = [undefined, undefined];

    for (const warning of config.warnings) this.#log.warn(warning);
    for (const key of NEED_A_RESTART)
      if (!isDeepStrictEqual(config[key], this.#started[key])) this.#log.warn(`the change of ${key} needs a restart`);
    const holder = kept ? `the links are those of remote version ${kept.version}, not of edge.yaml; ` : '';
    this.#log.info(`reloaded: ${holder}${inWords(change)}`);
  }

  async #attempt(offered: Version, readBefore?: ReadVersion): Promise<void> {
    const { version, yaml, proven } = offered;
    const [digest, remote] = [digestOf(yaml), this.#file.remote];
    if (!remote) return this.#log.warn(`refused remote version ${version}: edge.yaml lacks "remoteConfig: true"`);
    this.#waiting = undefined;
    try {
      if (this.#kept?.version !== version || this.#kept.digest !== digest) {
        const read = readBefore ?? (await readVersion(yaml, { running: this.#kept?.links }));
        const obstacle = await findObstacle(read, this.#links, proven);
        if (obstacle?.passing !== false) this.#waiting = [offered, read];
        if (obstacle) throw obstacle.error;
        await this.#apply(
          { gateway: this.#started.gateway, version, digest, fileDigest: meaningOf(this.#file), yaml },
          read,
        );
      }
      [this.#failure, this.#waiting] = [undefined, undefined];
    } catch (error) {
      const line = error instanceof LineError ? error.line : null;
      const failure = { version, digest, line, message: messageOf(error).slice(0, 2048) };
      if (!isDeepStrictEqual(failure, this.#failure))
        this.#log.error(
          `remote version ${version} cannot start, and the links run on as they were: ${failure.message}`,
        );
      this.#failure = failure;
    }
  }

  /** On the disk first, so that what the backend is told has been applied is also what runs after a power cut. */
  async #apply(kept: KeptVersion, { links, warnings }: Links): Promise<void> {
    await keepVersion(this.#started.spool.dir, kept).catch((error) => {
      throw new Error(`the gateway cannot keep it on its disk: ${messageOf(error)}`);
    });
    const change = await this.#controls.replaceLinks(links);
    this.#kept = { ...kept, links, warnings };
    for (const warning of warnings) this.#log.warn(`remote version ${kept.version}, ${warning}`);
    this.#log.info(`applied remote version ${kept.version}: ${inWords(change)}`);
    this.#ports = await findPorts(links);
  }
}
