import type { Logger } from 'pino';
import { startAgent } from '../../edge/agent.ts';
import { type EdgeConfig, loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { isModule } from '../../edge/config/load-driver.ts';
import type { Links } from '../../edge/config/read-links.ts';
import { listSerialPorts } from '../../edge/transports/serial-ports.ts';
import { messageOf } from '../base/errors.ts';
import { createLog, throttledWarner } from '../platform/log.ts';
import { VERSION } from '../platform/package.ts';
import { print, stopSignal } from './program.ts';
import { allowYoungGeneration } from './small-memory.ts';

const linesOf = ({ links, warnings }: Links): string[] => [
  ...links.map(
    ({ driverName, transport, devices }) =>
      `  ${driverName} on ${transport.address}: ${devices.map(({ name }) => name).join(', ')}`,
  ),
  ...warnings.map((warning) => `Warning: ${warning}`),
];

async function report(file: string, config: EdgeConfig): Promise<void> {
  const ports = await listSerialPorts();
  const kept = config.remote?.kept;
  const lines = [
    `${file} is valid: gateway ${config.gateway}`,
    ...linesOf(config),
    ...(kept ? [`Remote version ${kept.version} holds, in place of the file's links:`, ...linesOf(kept)] : []),
    `Serial ports found:${ports.length > 0 ? '' : ' none'}`,
    ...ports.map(({ path, device }) => `  ${device}${path === device ? '' : `  ${path}`}`),
  ];
  await print(`${lines.join('\n')}\n`);
}

/** A module may throw from a timer or a promise of its own, where no link can catch it. */
function outliveModules({ links }: Links, log: Logger): void {
  if (process.listenerCount('uncaughtException') > 0 || !links.some(({ driverName }) => isModule(driverName))) return;
  const warn = throttledWarner(log);
  process.on('uncaughtException', (error) => warn(`uncaught, perhaps from a driver module: ${messageOf(error)}`));
}

export async function edge({ config: file, check }: { config: string; check?: boolean }): Promise<void> {
  if (check) return report(file, await loadEdgeConfig(file, process.env));
  const log = createLog(process.env.WIRELOOM_LOG_LEVEL);
  const load = async (running?: Links['links']): Promise<EdgeConfig> => {
    const config = await loadEdgeConfig(file, process.env, running);
    outliveModules(config, log);
    return config;
  };
  const starting = load().then((config) => {
    const stopping = stopSignal(['SIGINT', 'SIGTERM']);
    const agent = startAgent(config, VERSION, log, (links) => {
      if (links.some(({ driverName }) => ['slcan', 'socketcan'].includes(driverName))) allowYoungGeneration();
    });
    log.info(`gateway ${config.gateway} is capturing`);
    return { agent, stopping };
  });
  process.on('SIGHUP', () => starting.then(({ agent }) => agent.reload(load)).catch(() => {}));
  const { agent, stopping } = await starting;
  await stopping;
  await agent.stop();
}
