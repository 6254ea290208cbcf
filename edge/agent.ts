import type { Logger } from 'pino';
import { RunClock } from './clock.ts';
import { CommandRunner } from './command-runner.ts';
import type { EdgeConfig } from './config/edge-config.ts';
import { intervalsOf, TICK_MS } from './intervals.ts';
import { RunningLink } from './links/running-link.ts';
import { checkOwner } from './spool/owner.ts';
import { spoolRecorder } from './spool/recorder.ts';
import { Spool } from './spool/spool.ts';
import { Uplink } from './uplink/uplink.ts';

export interface Agent {
  stop(): Promise<void>;
}

const DRAIN_MS = 2000;

/** Starts capturing at once, whether or not the backend can be reached. */
export function startAgent(config: EdgeConfig, version: string, log: Logger): Agent {
  for (const warning of config.warnings) log.warn(warning);
  const clock = new RunClock();
  const spool = new Spool(config.spool, clock, log);
  const onSending = checkOwner(spool, config.gateway);
  const recorder = spoolRecorder(spool, clock);
  const links = config.links.map((link) => new RunningLink(link, recorder, log));
  const commands = new CommandRunner(
    links.map((link) => link.attached),
    spool,
    clock,
    log,
  );
  const intervals = intervalsOf(config.uplink.every, config.spool.commitEvery);
  const tickLinks = (countingMs: number): void => {
    for (const link of links) link.tick(clock.offset, countingMs);
  };
  const uplink = new Uplink({
    gateway: config.gateway,
    broker: config.broker,
    version,
    spool,
    clock,
    intervals,
    log,
    links: () => links.map((link) => link.state()),
    takeFrames: () => links.flatMap((link) => link.attached.frames.take()),
    recordCounters: () => tickLinks(0),
    onSending,
    onCommand: (command) => commands.receive(command),
  });

  for (const link of links) link.start(() => uplink.check());
  spool.on('lost', () => {
    for (const link of links) link.announce();
  });
  const ticking = setInterval(() => {
    tickLinks(uplink.backendAsks ? intervals.counting : 0);
    uplink.collectFrames();
    spool.saveClock();
  }, TICK_MS);

  return {
    async stop() {
      clearInterval(ticking);
      await Promise.all(links.map((link) => link.stop()));
      tickLinks(0);
      spool.commit();
      await uplink.close(DRAIN_MS);
      commands.stop();
      spool.close();
    },
  };
}
