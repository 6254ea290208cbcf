import { z } from 'zod';
import { CanBus, type CanDeviceOptions, canDeviceKeys } from '../can/bus.ts';
import type { BusDriver, Params } from '../driver.ts';
import { isFault } from '../faults.ts';
import { type OptionsOf, paramsSchema } from '../options.ts';
import { Adapter, type Bitrates } from './adapter.ts';
import { BITRATE_CODES, type SlcanMessage, slcanFraming } from './codec.ts';

const BITRATES = [...BITRATE_CODES.keys()];
const DATA_BITRATES = [1, 2, 3, 4, 5, 8].map((millions) => millions * 1e6);
const WATCH_MS = 1000;

const linkOptions = {
  // It has no default, since a node at the wrong bitrate destroys the others' frames.
  canBitrate: z.literal(BITRATES),
  dataBitrate: z.literal(DATA_BITRATES).optional(),
  listenOnly: z.boolean().default(false),
  timestamps: z.boolean().optional(),
};

/** The first device of the link stands for the adapter. */
export const slcan: BusDriver<SlcanMessage, OptionsOf<typeof linkOptions>, CanDeviceOptions> = {
  linkOptions,
  deviceOptions: canDeviceKeys,
  baudRate: 115_200,
  timing: { timeout: 300, retries: 1, gap: 0, frameTimeout: 500 },
  framing: () => slcanFraming,
  attach(link) {
    const [device] = link.devices;
    const { canBitrate, dataBitrate, listenOnly } = link.options;
    const adapter = new Adapter(link);
    const open = (params: Params): Promise<object> => adapter.open({ dataBitrate, ...params } as Bitrates);
    device.command('bitrates', {
      description: 'Set the CAN bitrate and, for CAN FD, that of the data, in bit/s',
      params: paramsSchema(
        { bitrate: { type: 'integer', enum: BITRATES }, dataBitrate: { type: 'integer', enum: DATA_BITRATES } },
        ['dataBitrate'],
      ),
      setting: true,
      initial: { bitrate: canBitrate, ...(dataBitrate && { dataBitrate }) },
      async run(params) {
        const before = device.applied('bitrates');
        try {
          return { ...params, ...(await open(params)) };
        } catch (thrown) {
          // The earlier setting holds again, and the channel was closed for this one.
          if (before && isFault(thrown) && ['REFUSED', 'BAD_PARAMS'].includes(thrown.name)) await open(before);
          throw thrown;
        }
      },
    });
    device.poll(WATCH_MS, () => adapter.watch());

    const bus = new CanBus(link, adapter.transmit);
    if (listenOnly) bus.keepSilent('listenOnly');
    link.onMessage((message) => {
      adapter.hear(message);
      if (message.type === 'frame') bus.hear(message);
      return device;
    });
  },
};
