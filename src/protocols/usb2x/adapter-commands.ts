import { fromHex, NO_BYTES } from '../bytes.ts';
import type { Command } from '../driver.ts';
import { ACKNOWLEDGED } from '../mapping/carrier.ts';
import { hexParam, integerParam, paramsSchema } from '../options.ts';
import type { Buses } from './buses.ts';
import { CAN_BITRATES, FIRST_CAN_BITRATE_CODE, PACKET, RS485_BITRATES } from './codec.ts';

interface Initial {
  canBitrate?: number;
  rs485Bitrate?: number;
  spi: boolean;
}

/** The adapter's own eight. */
export function adapterCommands(buses: Buses, initial: Initial): Record<string, Command> {
  const { adapter } = buses;
  const { device } = adapter;
  const bitrateSetting = (
    bus: string,
    packetId: number,
    bitrates: number[],
    firstCode: number,
    preset: number | undefined,
  ): Command => ({
    description: `Set the ${bus} bitrate, in bit/s`,
    params: paramsSchema({ bitrate: { type: 'integer', enum: bitrates } }),
    setting: true,
    initial: preset ? { bitrate: preset } : undefined,
    async run({ bitrate }) {
      await adapter.send(device, packetId, Uint8Array.of(firstCode + bitrates.indexOf(Number(bitrate))));
      return { bitrate };
    },
  });
  const flag = { type: 'boolean', default: false };
  return {
    'can-bitrate': bitrateSetting('CAN', PACKET.canBitrate, CAN_BITRATES, FIRST_CAN_BITRATE_CODE, initial.canBitrate),
    'can-write': {
      description: 'Send a CAN frame',
      params: paramsSchema({
        id: integerParam(0, 2 ** 29 - 1),
        data: { ...hexParam(0, 8), default: '' },
        extended: flag,
        remote: flag,
      }),
      async run({ id, data, extended, remote }) {
        await adapter.writeCan(device, {
          id: Number(id),
          extended: extended === true || Number(id) > 0x7ff,
          remote: remote === true,
          data: fromHex(String(data)),
        });
        return ACKNOWLEDGED;
      },
    },
    'can-read': {
      description: 'Fetch the CAN frames that no device had a use for',
      async run() {
        await buses.fetch(device, 'can');
        return { frames: buses.unclaimedFrames.splice(0) };
      },
    },
    'rs485-bitrate': bitrateSetting('RS485', PACKET.rs485Bitrate, RS485_BITRATES, 0, initial.rs485Bitrate),
    'rs485-write': {
      description: 'Send bytes on RS485',
      params: paramsSchema({ data: hexParam(1, 1024) }),
      run: ({ data }) => adapter.writeRs485(device, fromHex(String(data))).then(() => ACKNOWLEDGED),
    },
    'rs485-read': {
      description: 'Fetch the RS485 bytes that no device had a use for',
      async run() {
        await buses.fetch(device, 'rs485');
        buses.endBurst();
        const data = buses.unclaimedBytes;
        buses.unclaimedBytes = NO_BYTES;
        return { data };
      },
    },
    'spi-init': {
      description: 'Set up the SPI interface',
      setting: true,
      initial: initial.spi ? {} : undefined,
      run: () => adapter.send(device, PACKET.spiInit).then(() => ACKNOWLEDGED),
    },
    'spi-write': {
      description: 'Clock bytes out on SPI, and as many in',
      params: paramsSchema({ data: hexParam(1, 255) }),
      run: async ({ data }) => ({ data: await adapter.transferSpi(device, fromHex(String(data))) }),
    },
  };
}
