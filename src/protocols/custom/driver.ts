import type { Driver } from '../driver.ts';
import { askPlainly, DescribedDevice } from '../mapping/described-device.ts';
import { type Description, descriptionKeys } from '../mapping/description.ts';
import { CustomCodec, type CustomMessage } from './codec.ts';
import { type FrameFormat, frameFormatSchema } from './frame-format.ts';

export const custom: Driver<CustomMessage, { framing: FrameFormat }, Description> = {
  linkOptions: { framing: frameFormatSchema },
  deviceOptions: descriptionKeys,
  timing: { timeout: 1000, retries: 1, gap: 0, frameTimeout: 750 },
  framing: ({ framing }) => new CustomCodec(framing),
  attach(link) {
    const codec = new CustomCodec(link.options.framing);
    const described = link.devices.map(
      (device) =>
        new DescribedDevice(device, {
          ask: (request) =>
            askPlainly(device, request, codec.encode(request.payload.bytes), ({ data }) => ({ bytes: data })),
          replyKeys: link.devices.length > 1 ? ['match', 'prefix'] : undefined,
          check: ({ bytes }) => void codec.encode(bytes),
        }),
    );
    link.onMessage(({ data }) => {
      const speaker = described.find((candidate) => candidate.hear({ bytes: data }));
      if (!speaker) link.unmatched();
      return speaker?.device ?? (link.devices.length === 1 ? link.devices[0] : undefined);
    });
  },
};
