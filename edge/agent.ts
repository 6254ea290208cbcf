import type { Logger } from 'pino';
import { RunClock } from './clock.ts';
import { CommandRunner } from './command-runner.ts';
import type { EdgeConfig } from './config/edge-config.ts';
import { Configurator, type Load } from './configurator.ts';
import { intervalsOf, TICK_MS } from './intervals.ts';
import { type LinkChange, LinkSet } from './links/link-set.ts';
import type { LinkConfig } from './links/running-link.ts';
import { checkOwner } from './spool/owner.ts';
import { spoolRecorder } from './spool/recorder.ts';
import { Spool } from './spool/spool.ts';
import { Passwords } from './uplink/passwords.ts';
import { Uplink } from './uplink/uplink.ts';

export interface Agent {
  /** Goes on with what `load` gives. If that fails, it is logged, and nothing changes. */
  reload(load: Load): Promise<void>;
  stop(): Promise<void>;
}

const DRAIN_MS = 2000;

/** Starts capturing at once, whether or not the backend can be reached. `onLinks` hears of each set that is to run. */
export function startAgent(
  config: EdgeConfig,
  version: string,
  log: Logger,
  onLinks = (_: LinkConfig[]): void => {},
): Agent {
  const clock = new RunClock();
  const spool = new Spool(config.spool, clock, log);
  const onSending = checkOwner(spool, config.gateway);
  const links = new LinkSet((config.remote?.kept ?? config).links, spoolRecorder(spool, clock), log, {
    onState: () => uplink.check(),
    onRetired(link) {
      link.tick(clock.offset, 0);
      uplink.forgetFrames(link.config.name);
    },
  });
  const commands = new CommandRunner(() => links.all.map((link) => link.attached), spool, clock, log);
  const intervals = intervalsOf(config.uplink.every, config.spool.commitEvery);
  const tickLinks = (countingMs = intervals.counting): void => {
    for (const link of links.all) link.tick(clock.offset, countingMs);
  };
  const replaceLinks = (next: LinkConfig[]): Promise<LinkChange> => {
    onLinks(next);
    return links.replace(next).finally(() => commands.reroute());
  };
  const configurator = new Configurator(
    config,
    { replaceLinks, redial: (broker) => uplink.redial(broker), tell: () => uplink.tellStatus() },
    log,
  );
  const uplink: Uplink = new Uplink({
    gateway: config.gateway,
    broker: config.broker,
    passwords: new Passwords(config.spool.dir, config.gateway, log),
    version,
    spool,
    clock,
    intervals,
    log,
    links: () => links.all.map((link) => link.state()),
    config: () => configurator.report(),
    takeFrames: () => links.all.flatMap((link) => link.attached.frames.take()),
    recordCounters: () => tickLinks(0),
    onSending,
    onCommand: (command) => commands.receive(command),
    onVersion: (offered) => configurator.offer(offered),
  });

  onLinks(links.all.map((link) => link.config));
  links.start();
  spool.on('lost', () => {
    for (const link of links.all) link.announce({ save: true });
  });
  let tickedAt = 0;
  // Counters that are due share the commit and the message of the readings that have raised them.
  spool.on('committing', () => {
    if (performance.now() - tickedAt < TICK_MS) return;
    tickedAt = performance.now();
    tickLinks();
  });
  const ticking = setInterval(() => {
    tickLinks();
    uplink.collectFrames();
    spool.tick();
  }, TICK_MS);

  return {
    reload: (load) => configurator.reload(load),
    async stop() {
      clearInterval(ticking);
      await Promise.all([configurator.stop(), links.stop()]);
      tickLinks(0);
      spool.commit();
      await uplink.close(DRAIN_MS);
      commands.stop();
      spool.close();
    },
  };
}
