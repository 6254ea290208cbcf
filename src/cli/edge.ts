import { startAgent } from '../../edge/agent.ts';
import { type EdgeConfig, loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { isModule } from '../../edge/config/load-driver.ts';
import { listSerialPorts } from '../../edge/transports/serial.ts';
import { messageOf } from '../contract/mistake.ts';
import { createLog, sparingWarner } from '../platform/log.ts';
import { VERSION } from '../platform/package.ts';
import { print, whenToldToStop } from './program.ts';

async function report(file: string, { gateway, links, warnings }: EdgeConfig): Promise<void> {
  const ports = await listSerialPorts();
  const lines = [
    `${file} is valid: gateway ${gateway}`,
    ...links.map(
      ({ driverName, transport, devices }) =>
        `  ${driverName} on ${transport.address}: ${devices.map(({ name }) => name).join(', ')}`,
    ),
    ...warnings.map((warning) => `Warning: ${warning}`),
    `Serial ports found:${ports.length > 0 ? '' : ' none'}`,
    ...ports.map((port) => `  ${port}`),
  ];
  await print(`${lines.join('\n')}\n`);
}

export async function edge({ config: file, check }: { config: string; check?: boolean }): Promise<void> {
  const config = await loadEdgeConfig(file, process.env);
  if (check) return report(file, config);
  const log = createLog(process.env.WIRELOOM_LOG_LEVEL);
  if (config.links.some(({ driverName }) => isModule(driverName))) {
    // A module may throw from a timer or a promise of its own, where no link can catch it.
    const warn = sparingWarner(log);
    process.on('uncaughtException', (error) => warn(`uncaught, perhaps from a driver module: ${messageOf(error)}`));
  }
  const stopping = whenToldToStop();
  const agent = startAgent(config, VERSION, log);
  log.info(`gateway ${config.gateway} is capturing`);
  await stopping;
  await agent.stop();
}
