import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { type Agent, startAgent } from '../../../edge/agent.ts';
import { loadEdgeConfig } from '../../../edge/config/edge-config.ts';
import { DsmrMeter } from '../../../edge/simulated/dsmr-meter.ts';
import { EurobotBus } from '../../../edge/simulated/eurobot-bus.ts';
import { LoadCell } from '../../../edge/simulated/load-cell.ts';
import { ModbusSlave } from '../../../edge/simulated/modbus-slave.ts';
import { noisyLine, serveOnTcp } from '../../../edge/simulated/serve.ts';
import { SoilBoard } from '../../../edge/simulated/soil-board.ts';
import { Usb2xAdapter } from '../../../edge/simulated/usb2x-adapter.ts';
import { commandLine } from '../../access/audit/audit.ts';
import type { Logins } from '../../access/logins/logins.ts';
import { UserError } from '../../base/errors.ts';
import type { Database } from '../../platform/database.ts';
import { VERSION } from '../../platform/package.ts';
import { addDemoRule, surgeBar } from './alarms.ts';
import { type DemoLink, demoEdgeFile } from './edge-file.ts';
import { addSimulatedHistory } from './history.ts';

/** So that there is something to find among the meter's frames. */
const METER_NOISE = 0.02;

/** A real agent that reaches simulated devices over TCP. They run until the process ends. */
export async function startDemoGateway(
  { db, logins, brokerUrl }: { db: Database; logins: Logins; brokerUrl: string },
  folder: string,
  log: Logger,
): Promise<Agent> {
  const registered = await logins.register(commandLine('demo'), 'gateway', 'demo');
  if (registered) await addSimulatedHistory(db);
  const login = registered ?? (await logins.rotate(commandLine('demo'), 'gateway', 'demo'));
  if (!login) throw new UserError('a device is named demo, and the demo needs that name for its gateway');
  await addDemoRule(db);

  const ports: Record<DemoLink, number> = {
    house: (await serveOnTcp(new DsmrMeter())).port,
    'soil-1': (await serveOnTcp(new SoilBoard({ calibrated: true }))).port,
    'soil-2': (await serveOnTcp(new SoilBoard())).port,
    adapter: (await serveOnTcp(Object.assign(new Usb2xAdapter(), { surgeBar }))).port,
    wheels: (await serveOnTcp(new EurobotBus())).port,
    silo: (await serveOnTcp(new LoadCell())).port,
    meter: (await serveOnTcp(new ModbusSlave(), { line: noisyLine(METER_NOISE) })).port,
  };
  const file = join(folder, 'edge.yaml');
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, demoEdgeFile(brokerUrl, ports));
  return startAgent(await loadEdgeConfig(file, { GATEWAY_PASSWORD: login.password }), VERSION, log);
}
