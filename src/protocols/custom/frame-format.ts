import { z } from 'zod';
import { fromText } from '../bytes.ts';
import { CHECKSUM_NAMES } from '../checksums.ts';
import { byteOrder, interval } from '../options.ts';

const byte = z.int().min(0).max(255);
const word = z.int().min(0).max(0xffffffff);

const mark = z
  .union(
    [
      z
        .string()
        .regex(/^[\0-\xff]{1,16}$/, 'must be 1 to 16 Latin-1 characters')
        .refine((text) => !/\\[nrtx0]/.test(text), 'needs double quotes for an escape such as "\\n"'),
      byte,
      z.array(byte).min(1).max(16),
    ],
    'must be a text, a byte or a list of bytes',
  )
  .transform((given) => (typeof given === 'string' ? fromText(given) : Uint8Array.from([given].flat())));

const crcParameters = z.strictObject({
  width: z.literal([8, 16, 32]),
  polynomial: word,
  init: word.default(0),
  reflect: z.boolean().default(false),
  xorOut: word.default(0),
});

const checksum = z.preprocess(
  (given) => (typeof given === 'string' ? { type: given } : given),
  z.strictObject({
    type: z.union([crcParameters, z.enum(CHECKSUM_NAMES)]),
    byteOrder: byteOrder.optional(),
    format: z.enum(['binary', 'hex']).default('binary'),
    /** Stands before the checksum, and is not covered by it. */
    mark: mark.optional(),
    includeStart: z.boolean().default(false),
    /** So many bytes after the start mark are not covered. */
    skip: z.int().min(0).default(0),
  }),
);

/** How edge.yaml describes a frame. */
export const frameFormatSchema = z
  .strictObject({
    start: mark.optional(),
    end: mark.optional(),
    length: z
      .strictObject({
        at: z.int().min(0).max(255).default(0),
        type: z.enum(['uint8', 'uint16']).default('uint8'),
        byteOrder: byteOrder.default('big'),
        /** Added to the field, gives the number of bytes between it and the checksum. */
        adjust: z.int().default(0),
      })
      .optional(),
    /** Of the whole frame. */
    size: z.int().min(1).max(65_535).optional(),
    silence: interval.optional(),
    escape: z
      .strictObject({
        byte,
        xor: byte.default(0),
        also: z.array(byte).default([]),
        map: z.record(z.string(), byte).optional(),
      })
      .optional(),
    checksum: checksum.optional(),
    maxLength: z.int().min(8).max(65_535).default(1024),
  })
  .refine(
    ({ end, length, size, silence }) => Boolean(end ?? length ?? size ?? silence),
    'needs one of end, length, size and silence',
  )
  .refine(
    ({ length, size, silence }) => [length, size, silence].filter(Boolean).length < 2,
    'takes only one of length, size and silence',
  );

export type FrameFormat = z.output<typeof frameFormatSchema>;
