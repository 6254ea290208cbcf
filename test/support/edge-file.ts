import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadLinks } from '../../edge/config/edge-config.ts';
import { Capture } from '../../edge/links/capture.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { scratch } from './cleanup.ts';

/** The first link of an edge.yaml. `files` lie beside it. */
export async function firstLink(yaml: string, files = {}) {
  const folder = scratch();
  for (const [name, text] of Object.entries({ 'edge.yaml': yaml, ...files })) writeFileSync(join(folder, name), text);
  return (await loadLinks(join(folder, 'edge.yaml'), {}))[0];
}

const shown = ({ value, unit, time }) =>
  unit || time ? [value, unit, time && `at ${time}`].filter((part) => part !== undefined).join(' ') : value;

/** Gives a function that hears chunks of bytes on a link, and tells their readings and the names of their errors. */
export function listener(link) {
  const capture = new Capture(link, true);
  const decoder = new Decoder(capture.framing);
  return (...chunks: Uint8Array[]) => {
    const frames = [...chunks.flatMap((chunk) => decoder.push(chunk)), ...decoder.flush()];
    const told = frames.map((frame) => capture.explain(frame));
    return {
      readings: told.flatMap(({ readings }) => readings.map((reading) => [reading.metric, shown(reading)])),
      errors: told.flatMap(({ errors }) => errors.map(({ name }) => name)),
    };
  };
}
