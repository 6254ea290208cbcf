import { z } from 'zod';
import { canDeviceKeys, checkCanPayload, requireMessages } from '../can/bus.ts';
import { FD_LENGTHS } from '../can/frame.ts';
import { ConfigError } from '../config-error.ts';
import { dbcKeys } from '../dbc/keys.ts';
import type { Device, Driver } from '../driver.ts';
import { ACKNOWLEDGED, unnamedFrames } from '../mapping/carrier.ts';
import { DescribedDevice } from '../mapping/described-device.ts';
import { hasOwnLayout } from '../mapping/description.ts';
import { byteOrder, interval, type OptionsOf } from '../options.ts';
import { adapterCommands } from './adapter-commands.ts';
import { Buses } from './buses.ts';
import { CAN_BITRATES, RS485_BITRATES, type Usb2xMessage, usb2xFraming } from './codec.ts';
import { attachTmcl, tmclSchema } from './tmcl.ts';

const linkOptions = {
  canBitrate: z.literal(CAN_BITRATES).optional(),
  rs485Bitrate: z.literal(RS485_BITRATES).optional(),
  canPoll: interval.default(20),
  rs485Poll: interval.default(10),
  /** How long a device behind the adapter may take to reply. */
  replyTimeout: interval.default(250),
  countEscapes: z.boolean().default(false),
  byteOrder: byteOrder.default('big'),
  receptionTime: z.boolean().default(true),
};
const deviceOptions = {
  bus: z.enum(['can', 'rs485', 'spi']).default('can'),
  tmcl: tmclSchema.optional(),
  ...canDeviceKeys,
};
type DeviceOptions = OptionsOf<typeof deviceOptions>;

function attachDevice(device: Device<Usb2xMessage, DeviceOptions>, buses: Buses): void {
  const { bus, tmcl, messages, errors, poll } = device.options;
  const ownLayout = hasOwnLayout(device.options);
  const described = new DescribedDevice(device, {
    check: (payload) => bus === 'can' && checkCanPayload(payload, FD_LENGTHS.slice(0, 9)),
    async ask(request) {
      const idle = request.kind !== 'command' && bus !== 'spi' && !buses.adapter.device.applied(`${bus}-bitrate`);
      return idle
        ? undefined
        : buses.ask(device, bus, {
            ...request,
            payload: { ...request.payload, id: bus === 'can' ? request.payload.id : undefined },
          });
    },
    longest: unnamedFrames(bus === 'can' ? 8 : Number.POSITIVE_INFINITY),
    replies: bus === 'spi',
    replyKeys: bus === 'can' ? ['id'] : undefined,
  });
  const canKey = Object.keys(dbcKeys).find((key) => key in device.options);
  if (bus === 'can') requireMessages(device);
  else if (canKey) throw new ConfigError([canKey], 'is only for the bus can', device.name);
  buses.files.add(device, {
    fd: false,
    send: (frame) => buses.adapter.writeCan(device, frame).then(() => ACKNOWLEDGED),
  });
  // RS485 bytes name no sender, so a device that is polled gets only the replies to its own requests.
  if (bus === 'can' || (poll.length === 0 && (messages.length + errors.length > 0 || ownLayout))) {
    buses.listeners[bus].push((payload) => {
      const known = described.hear(payload);
      if (known) device.heard();
      return known;
    });
  }
  if (!tmcl) return;
  if (bus === 'spi') throw new Error(`${device.name}: tmcl needs the bus can or rs485`);
  attachTmcl(device, tmcl, bus, buses);
}

/** The first device of the link stands for the adapter; any of them may describe something behind it. */
export const usb2x: Driver<Usb2xMessage, OptionsOf<typeof linkOptions>, DeviceOptions> = {
  linkOptions,
  deviceOptions,
  baudRate: 115_200,
  timing: { timeout: 300, retries: 3, gap: 0, frameTimeout: 100 },
  framing: usb2xFraming,
  attach(link) {
    const [adapter] = link.devices;
    const buses = new Buses(link);
    const spi = link.devices.some(({ options }) => options.bus === 'spi');
    for (const [name, command] of Object.entries(adapterCommands(buses, { ...link.options, spi })))
      adapter.command(name, command);
    for (const bus of ['can', 'rs485'] as const) {
      adapter.poll(
        link.options[`${bus}Poll`],
        async () => adapter.applied(`${bus}-bitrate`) && buses.fetch(adapter, bus),
      );
    }
    for (const device of link.devices) attachDevice(device, buses);
  },
};
