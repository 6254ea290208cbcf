import { z } from 'zod';
import { nameSchema } from './names.ts';
import { listOf } from './records.ts';

/** As JSON writes it, so that it fits into one message. */
export const MAX_VERSION_BYTES = 512 * 1024;
export const MAX_PORTS = 256;

export const fitsAVersion = (yaml: string): boolean =>
  new TextEncoder().encode(JSON.stringify(yaml)).length <= MAX_VERSION_BYTES;

export const versionNumber = z.int().min(1).max(1e9);
const digest = z.string().regex(/^[0-9a-f]{16}$/);

export const versionSchema = z.object({
  version: versionNumber,
  yaml: z.string(),
  /** It has run on this gateway before, so a port that is missing is unplugged, and not misspelt. */
  proven: z.boolean().optional(),
});
export type Version = z.infer<typeof versionSchema>;

export const portSchema = z.object({
  path: z.string().max(1024).describe('As its link names it, or else the name that outlasts replugging'),
  device: z.string().max(1024).describe('What that leads to'),
  link: nameSchema.nullable().default(null).describe('The link that has it'),
});
export type Port = z.infer<typeof portSchema>;

export const failureSchema = z.object({
  version: versionNumber,
  line: z.int().min(1).nullable(),
  message: z.string().max(2048),
});

/** In each whole status of a gateway that allows remote configuration. */
export const configReportSchema = z.object({
  /** Of the links that run; null if they are edge.yaml's. */
  version: versionNumber.nullable(),
  digest,
  /** The links of edge.yaml have changed since a version took their place. */
  fileEdited: z.boolean().optional(),
  /** The latest version that it was sent, if that cannot start. */
  failure: failureSchema.extend({ digest }).optional(),
  ports: listOf(portSchema, MAX_PORTS).default([]),
  profiles: listOf(nameSchema, 1000).default([]),
  /** Differs after a reconnect, when what was on its way to the gateway is lost. */
  connection: z.number().optional(),
  /** The links that run, when it was asked for them. */
  yaml: z.string().optional(),
});
export type ConfigReport = z.infer<typeof configReportSchema>;
