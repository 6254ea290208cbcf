import { z } from 'zod';
import { fromText } from '../bytes.ts';
import { CHECKSUM_NAMES } from '../checksums.ts';
import { patternSchema } from '../mapping/pattern.ts';
import { byteOrder, interval, oneOrMore } from '../options.ts';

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
  width: z.literal([8, 16, 24, 32]),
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
    /** Nor are so many before the checksum. */
    skipEnd: z.int().min(0).default(0),
    /** It follows the end mark, which it covers, with a number of further bytes between the two. */
    afterEnd: z
      .union(
        [z.boolean(), z.int().min(0).max(16)],
        'must be true, or the number of bytes between end mark and checksum',
      )
      .transform((given) => (given === false ? undefined : given === true ? 0 : given))
      .optional(),
    /** What is done to the result, in this order. */
    negate: z.boolean().default(false),
    xor: word.default(0),
    mask: word.default(0xffffffff),
    add: z.int().default(0),
    /** A byte of the checksum that is one of these is raised by one. */
    avoid: z.array(byte).max(16).default([]),
    /** Leading zeros of its digits may be left out. */
    unpadded: z.boolean().default(false),
    optional: z.union([z.boolean(), z.strictObject({ unless: patternSchema })]).default(false),
  }),
);

const frameKeys = z.strictObject({
  name: z.string().min(1).max(64).optional(),
  direction: z.enum(['in', 'out']).optional(),
  start: mark.optional(),
  end: mark.optional(),
  /** Follows a checksum that follows the end mark. */
  trailer: mark.optional(),
  length: z
    .strictObject({
      at: z.int().min(0).max(255).default(0),
      type: z.enum(['uint8', 'uint16']).default('uint8'),
      byteOrder: byteOrder.default('big'),
      /** Added to the field, gives the number of bytes between it and the checksum. */
      adjust: z.int().default(0),
      twice: z.boolean().default(false),
      /** Follows the field, and belongs to it. */
      mark: mark.optional(),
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
  /** Each byte between the marks is sent as two hex digits; in `odd-hex` the first as one. */
  encoding: z.enum(['hex', 'odd-hex']).optional(),
  checksum: checksum.optional(),
  /** The start mark stands inside frames too. */
  multiline: z.boolean().default(false),
  /** It may stand in the middle of a multiline frame, and is no part of that. */
  interrupts: z.boolean().default(false),
  maxLength: z.int().min(8).max(65_535).default(1024),
});
export type FrameFormat = z.output<typeof frameKeys>;

const rule = (key: string, message: string) => ({ path: key.split('.'), message });

/** How edge.yaml describes a kind of frame. */
const frameFormatSchema = frameKeys
  .refine(
    ({ end, length, size, silence, direction }) => Boolean(end ?? length ?? size ?? silence) || direction === 'out',
    'needs one of end, length, size and silence',
  )
  .refine(
    ({ length, size, silence }) => [length, size, silence].filter(Boolean).length < 2,
    'takes only one of length, size and silence',
  )
  .refine(
    ({ checksum, end }) => checksum?.afterEnd === undefined || end,
    rule('checksum.afterEnd', 'needs an end mark'),
  )
  .refine(
    ({ checksum, trailer }) => !trailer || checksum?.afterEnd !== undefined,
    rule('trailer', 'needs a checksum with afterEnd; else it is the end mark'),
  )
  .refine(
    ({ checksum, trailer, size }) =>
      !(checksum?.unpadded || checksum?.optional) || (trailer && !size && checksum.format === 'hex'),
    rule('checksum', 'can be unpadded or optional only in hex, between the end mark and a trailer'),
  )
  .refine(
    ({ encoding, escape: escaping, size, length }) =>
      !encoding || !(escaping || size || (length && encoding !== 'hex')),
    rule('encoding', 'does not go with escape or size, nor odd-hex with length'),
  )
  .refine(({ multiline, start, end }) => !multiline || (start && end), rule('multiline', 'needs start and end'))
  .refine(({ interrupts, start, end }) => !interrupts || (start && end), rule('interrupts', 'needs start and end'));

/** One kind of frame, or several that share a wire. */
export const framingSchema = oneOrMore(
  z.array(frameFormatSchema).min(1).max(16),
  'must be a mapping such as { end: "\\n" }, or a list of them',
);
