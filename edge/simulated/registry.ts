import { DsmrMeter } from './dsmr-meter.ts';
import { EurobotBus } from './eurobot-bus.ts';
import { LoadCell } from './load-cell.ts';
import { ModbusSlave } from './modbus-slave.ts';
import type { SimulatedDevice } from './simulated-device.ts';
import { SoilBoard } from './soil-board.ts';
import { Usb2xAdapter } from './usb2x-adapter.ts';

export interface Simulation {
  transport: 'serial' | 'tcp';
  /** As after a power cycle, instead of ready to give readings. */
  cold?: boolean;
}

export const SIMULATED: ReadonlyMap<string, (simulation: Simulation) => SimulatedDevice> = new Map(
  Object.entries({
    telegram: ({ cold }: Simulation) => new SoilBoard({ calibrated: !cold, streaming: !cold }),
    usb2x: () => new Usb2xAdapter(),
    eurobot: () => new EurobotBus(),
    'stx-etx': () => new LoadCell(),
    modbus: ({ transport }: Simulation) => new ModbusSlave({ protocol: transport === 'tcp' ? 'tcp' : 'rtu' }),
    dsmr: () => new DsmrMeter(),
  }),
);
