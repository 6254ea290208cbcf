import type { Database } from '../../src/protocols/dbc/database.ts';
import { parseDbc } from '../../src/protocols/dbc/parse.ts';
import { dbcTraffic } from './dbc-traffic.ts';
import { DsmrMeter } from './dsmr-meter.ts';
import { EurobotBus } from './eurobot-bus.ts';
import { LoadCell } from './load-cell.ts';
import { ModbusSlave } from './modbus-slave.ts';
import type { SimulatedDevice } from './simulated-device.ts';
import { SlcanAdapter } from './slcan-adapter.ts';
import { SoilBoard } from './soil-board.ts';
import { Usb2xAdapter } from './usb2x-adapter.ts';

export interface Simulation {
  transport: 'serial' | 'tcp';
  /** As after a power cycle, instead of ready to give readings. */
  cold?: boolean;
  /** What is on the bus behind a CAN adapter. */
  dbc?: Database;
  j1939?: boolean;
}

const PUMP = `BO_ 385 Pump: 4 Controller
 SG_ Pressure : 7|16@0+ (0.01,0) [2.5|3.5] "bar" Gateway
 SG_ Temperature : 23|16@0- (0.1,0) [35|45] "°C" Gateway`;

export const SIMULATED: ReadonlyMap<string, (simulation: Simulation) => SimulatedDevice> = new Map(
  Object.entries({
    telegram: ({ cold }: Simulation) => new SoilBoard({ calibrated: !cold, streaming: !cold }),
    usb2x: ({ dbc, j1939 }: Simulation) =>
      new Usb2xAdapter({ traffic: dbc && dbcTraffic(dbc, { mostFrames: 200, j1939 }) }),
    slcan: ({ dbc = parseDbc(PUMP), j1939 }: Simulation) =>
      new SlcanAdapter(dbcTraffic(dbc, { mostFrames: 4000, j1939 })),
    eurobot: () => new EurobotBus(),
    'stx-etx': () => new LoadCell(),
    modbus: ({ transport }: Simulation) => new ModbusSlave({ protocol: transport === 'tcp' ? 'tcp' : 'rtu' }),
    dsmr: () => new DsmrMeter(),
  }),
);
