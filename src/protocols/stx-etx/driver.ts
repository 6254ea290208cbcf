import { z } from 'zod';
import { fromText } from '../bytes.ts';
import type { Driver } from '../driver.ts';
import { askPlainly } from '../mapping/carrier.ts';
import { DescribedDevice } from '../mapping/described-device.ts';
import { type Description, descriptionKeys, type Payload } from '../mapping/description.ts';
import { type OptionsOf, onlyDevice, paramsSchema } from '../options.ts';
import { ESC, encodeStxEtx, type StxEtxMessage, stxEtxFraming } from './codec.ts';

const linkOptions = { bufferSize: z.int().min(1).max(4096).default(256) };
const TEXT = {
  type: 'string',
  maxLength: 4096,
  pattern: '^[\\x01\\x04-\\xff]*$',
  description: 'Latin-1 text without the bytes 00, 02 and 03',
};

const payloadOf = ({ type, text }: StxEtxMessage): Payload | undefined =>
  type === 'text' ? { bytes: fromText(text) } : undefined;

export const stxEtx: Driver<StxEtxMessage, OptionsOf<typeof linkOptions>, Description> = {
  linkOptions,
  deviceOptions: descriptionKeys,
  timing: { timeout: 1000, retries: 1, gap: 50, frameTimeout: 2000 },
  framing: ({ bufferSize }) => stxEtxFraming(bufferSize),
  frame: encodeStxEtx,
  attach(link) {
    const device = onlyDevice(link.devices);
    const countMarks = (): void => {
      device.count('stx');
      device.count('etx');
    };
    const cell = new DescribedDevice(device, {
      ask: (request) => askPlainly(device, request, encodeStxEtx(request.payload.bytes), payloadOf, countMarks),
      check: ({ bytes }) => void encodeStxEtx(bytes),
      replies: true,
      onStrangeReply: () => link.unmatched(),
    });
    link.onMessage((message) => {
      const payload = payloadOf(message);
      countMarks();
      if (!payload) device.count('escapes');
      else if (!cell.hear(payload)) link.unmatched();
      return device;
    });
    link.onRejected((reason) => {
      if (reason === 'nul') countMarks();
      else device.count('stx');
      if (reason === 'overflow') device.count('overflows');
    });

    device.command('send', {
      description: 'Send a text to the cell',
      params: paramsSchema({ text: TEXT, reply: { type: 'boolean', default: true, title: 'Wait for a reply' } }),
      run: async ({ text, reply }, acknowledge) =>
        cell.send({ bytes: fromText(String(text)) }, reply === true, acknowledge),
    });
    device.command('escape', {
      description: 'Send an ESC frame',
      run: async (_, acknowledge) => cell.send({ bytes: Uint8Array.of(ESC) }, false, acknowledge),
    });
  },
};
