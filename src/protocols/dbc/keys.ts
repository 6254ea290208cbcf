import { z } from 'zod';
import { canIdentifier } from '../mapping/description.ts';
import { interval, type OptionsOf, oneOrMore } from '../options.ts';
import type { Database } from './database.ts';

const sent = z
  .strictObject({
    message: z.string(),
    name: z.string().optional(),
    id: canIdentifier.optional(),
    remote: z.boolean().optional(),
    every: interval.optional(),
  })
  .refine(({ every, remote }) => remote || !every, { path: ['every'], message: 'is only for remote: true' });
export type Sent = z.output<typeof sent>;

const sendList = z.array(z.preprocess((given) => (typeof given === 'string' ? { message: given } : given), sent));

/** The keys of a device on CAN that has a DBC file, or speaks J1939. */
export const dbcKeys = {
  /** edge.yaml names a file, and the agent puts what it has read in its place. */
  dbc: z.custom<Database>().optional(),
  encoding: z.string().optional(),
  signals: oneOrMore(z.array(z.string()).max(10_000), 'must be a list of names').optional(),
  valueTables: z.boolean().optional(),
  send: z.preprocess((given) => [given].flat(), sendList.max(50)).optional(),
  j1939: z.boolean().optional(),
  sourceAddress: z.int().min(0).max(254).optional(),
};
export type DbcOptions = Partial<OptionsOf<typeof dbcKeys>>;
