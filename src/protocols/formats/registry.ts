import type { Entries } from './entries.ts';
import { readJson, readKeyValue, readLabelledLines } from './keyed-text.ts';
import { readMbus } from './mbus.ts';
import { readObis } from './obis.ts';
import { readSml } from './sml.ts';

/** The payloads that name their own values. */
export const FORMATS = {
  'key-value': readKeyValue,
  json: readJson,
  'labelled-lines': readLabelledLines,
  obis: readObis,
  sml: readSml,
  mbus: readMbus,
} satisfies Record<string, (bytes: Uint8Array) => Entries>;

export const FORMAT_NAMES = Object.keys(FORMATS) as [keyof typeof FORMATS];
