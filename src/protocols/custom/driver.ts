import { z } from 'zod';
import type { Driver } from '../driver.ts';
import { askPlainly } from '../mapping/carrier.ts';
import { DescribedDevice } from '../mapping/described-device.ts';
import { type Description, descriptionKeys, type Payload } from '../mapping/description.ts';
import { requireDistinctAddresses } from '../options.ts';
import { CustomCodec } from './codec.ts';
import { type FrameFormat, framingSchema } from './frame-format.ts';
import type { CustomMessage } from './frame-kind.ts';

const payloadOf = ({ data, frame }: CustomMessage): Payload => ({ bytes: data, frame });

export const custom: Driver<CustomMessage, { framing: FrameFormat[] }, Description> = {
  linkOptions: { framing: framingSchema },
  deviceOptions: { address: z.int().min(0).max(255).optional(), ...descriptionKeys },
  timing: { timeout: 1000, retries: 1, gap: 0, frameTimeout: 750 },
  framing: ({ framing }) => new CustomCodec(framing),
  attach(link) {
    requireDistinctAddresses(link.devices);
    const codec = new CustomCodec(link.options.framing);
    const encode = ({ bytes, frame }: Payload): Uint8Array => codec.encode(bytes, frame);
    const described = link.devices.map(
      (device) =>
        new DescribedDevice(device, {
          ask: (request) => askPlainly(device, request, encode(request.payload), payloadOf),
          replyKeys: link.devices.length > 1 ? ['match', 'prefix', 'frame', 'when'] : undefined,
          check: (payload) => void encode(payload),
          longest: (frame) => codec.longestPayload(frame),
        }),
    );
    link.onMessage((message) => {
      const speaker = described.find((candidate) => candidate.hear(payloadOf(message)));
      if (!speaker) link.unmatched();
      return speaker?.device ?? (link.devices.length === 1 ? link.devices[0] : undefined);
    });
  },
};
