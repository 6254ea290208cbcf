import { z } from 'zod';
import { ConfigError, under } from '../config-error.ts';
import type { BusDriver } from '../driver.ts';
import { Teller } from '../mapping/meaning.ts';
import { type OptionsOf, requireDistinctAddresses } from '../options.ts';
import { Areas } from './areas.ts';
import { MAX_PDU, type ModbusMessage, modbusFraming, PROTOCOLS } from './codec.ts';
import { addNamedCommands, addRawCommands, addSetters } from './commands.ts';
import { Master } from './master.ts';
import { Poller } from './poller.ts';
import { Replay } from './replay.ts';
import { type Slave, type SlaveOptions, slaveKeys } from './slave.ts';

const functionCode = z
  .string()
  .refine((code) => Number(code) >= 7 && Number(code) <= 127, 'must be a function code from 7 to 127');
const linkOptions = {
  protocol: z.enum(PROTOCOLS).default('rtu'),
  functions: z
    .record(
      functionCode,
      z
        .int()
        .min(0)
        .max(MAX_PDU - 1),
    )
    .default({}),
};

export const modbus: BusDriver<ModbusMessage, OptionsOf<typeof linkOptions>, SlaveOptions> = {
  linkOptions,
  deviceOptions: slaveKeys,
  overTcp: { protocol: 'tcp' },
  timing: ({ protocol }) => ({ timeout: 500, retries: 1, gap: protocol === 'tcp' ? 0 : 5, frameTimeout: 150 }),
  // The standard's 3.5 characters have 11 bits each, also on a line without parity.
  gapBytes: 3.85,
  stateless: true,
  framing: ({ protocol, functions }) => modbusFraming(protocol, 'reply', functions),
  attach(link) {
    requireDistinctAddresses(link.devices);
    const { protocol, functions } = link.options;
    const master = new Master(link);
    const replays = new Map<Slave, Replay>();
    const attachSlave = (slave: Slave): void => {
      if (slave.options.address === 0 && protocol !== 'tcp')
        throw new ConfigError(['address'], 'nobody answers the broadcast address 0');
      const [areas, teller] = [new Areas(slave), new Teller(slave)];
      const poller = new Poller(slave, areas, master, teller, link.now);
      for (const { units } of areas.layouts) for (const [metric, unit] of units) slave.unit(metric, unit);
      addSetters(slave, areas, master, poller);
      addRawCommands(slave, master);
      addNamedCommands(slave, master, (code) => protocol !== 'rtu' || code in functions);
      if (link.replaying) replays.set(slave, new Replay(slave, areas, teller));
    };
    for (const slave of link.devices) under([], () => attachSlave(slave), slave.name);
    if (!link.replaying) return;

    link.onRejected(() => {
      for (const replay of replays.values()) replay.forget();
    });
    link.onMessage((message) => {
      const slave = link.devices.find(({ options }) => options.address === message.address);
      if (slave && !replays.get(slave)?.hear(message)) link.unmatched();
      return slave;
    });
  },
};
