import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { RunClock } from './clock.ts';
import { CommandRunner } from './command-runner.ts';
import type { EdgeConfig } from './config/edge-config.ts';
import { RunningLink } from './links/running-link.ts';
import { checkOwner } from './spool/owner.ts';
import { spoolRecorder } from './spool/recorder.ts';
import { Spool } from './spool/spool.ts';
import { Uplink } from './uplink/uplink.ts';

export interface Agent {
  stop(): Promise<void>;
}

const REPORT_INTERVAL_MS = 1000;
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
  const uplink = new Uplink({
    gateway: config.gateway,
    broker: config.broker,
    version,
    spool,
    clock,
    log,
    links: () => links.map((link) => link.state()),
    onSending,
    onCommand: (command) => commands.receive(command),
  });

  for (const link of links) link.start(() => uplink.sendStatus());
  spool.on('lost', () => {
    for (const link of links) link.announce();
  });
  const reporting = setInterval(() => {
    for (const link of links) {
      link.tick();
      const frames = link.attached.frames.take(clock.offset);
      if (frames.length > 0) uplink.sendFrames(frames);
    }
    // Also when nothing is waiting: it saves a step of the system clock for this run's records.
    spool.commit();
  }, REPORT_INTERVAL_MS);

  return {
    async stop() {
      clearInterval(reporting);
      await Promise.all(links.map((link) => link.stop()));
      spool.commit();
      const deadline = performance.now() + DRAIN_MS;
      while (uplink.sending && spool.state().records > 0 && performance.now() < deadline) await sleep(20);
      await uplink.close();
      commands.stop();
      spool.close();
    },
  };
}
