import { setTimeout as sleep } from 'node:timers/promises';
import { concat, NO_BYTES } from '../../src/protocols/bytes.ts';
import type { FrameFormat } from '../../src/protocols/custom/frame-format.ts';
import { type Decoded, Decoder } from '../../src/protocols/decoder.ts';
import type { Framing } from '../../src/protocols/framing.ts';
import { modbusFraming } from '../../src/protocols/modbus/codec.ts';
import type { Profile, Profiles } from '../config/profiles.ts';
import { profileLink } from '../config/read-link.ts';
import { Capture } from '../links/capture.ts';
import { byDemands, type Detection, type Detections, isModbus, isPlausible, type Line } from './detections.ts';
import { withPort } from './port.ts';

const MAX_BYTES = 64 * 1024;
const LOOK_EVERY_MS = 400;
/** In noise, a checksum of one byte holds now and then; so this share of the bytes has to be in good frames. */
const LEAST_SHARE = 0.25;
const MAX_ADDRESSES = 32;

function framesIn<Message>(bytes: Uint8Array, framing: Framing<Message>): Decoded<Message>[] {
  const decoder = new Decoder(framing);
  return [...decoder.push(bytes), ...decoder.flush()];
}

const shareOf = (frames: Decoded<unknown>[], bytes: Uint8Array): number =>
  frames.reduce((total, frame) => total + (frame.ok ? frame.bytes.length : 0), 0) / bytes.length;

/** How many frames of the bytes give a profile readings, and how many are at least its own; 0 unless they are enough. */
async function fitOf(bytes: Uint8Array, profile: Profile, known: Profiles, address?: number) {
  const link = await profileLink(profile.name, known, { serial: { path: '-' } }, address ? { address } : {});
  const capture = new Capture(link);
  const frames = framesIn(bytes, capture.framing);
  const told = frames.map((frame) => capture.explain(frame));
  const readings = told.map((each) => each.readings).filter(({ length }) => length > 0);
  const values = new Map(readings.flat().map(({ metric, value }) => [metric, value]));
  const fits = shareOf(frames, bytes) >= LEAST_SHARE && isPlausible(profile, values);
  const { framing = [] } = link.options as { framing?: FrameFormat[] };
  // Its first kind of frame is its own; others it only tolerates.
  const kind = framing.find(({ direction }) => direction !== 'out');
  const own = frames.filter((frame, i) => frame.ok && told[i]?.matched && Object(frame.message).frame === kind?.name);
  const checked = Boolean(kind?.checksum);
  const holding = checked && shareOf(own, bytes) >= LEAST_SHARE ? own.length : 0;
  return { profile, frames: fits ? readings.length : 0, holding, checked };
}

/** The devices that another master is asking. */
async function overheardModbus(bytes: Uint8Array, profiles: Profile[], known: Profiles): Promise<Detection[]> {
  const frames = framesIn(bytes, modbusFraming('rtu', 'reply'));
  if (!(shareOf(frames, bytes) >= 2 * LEAST_SHARE)) return [];
  const replies = frames.flatMap((frame) =>
    frame.ok && frame.message.type === 'reply' ? [frame.message.address] : [],
  );
  const devices: Detection[] = [];
  for (const address of [...new Set(replies)]
    .filter(Boolean)
    .sort((a, b) => a - b)
    .slice(0, MAX_ADDRESSES)) {
    const fits = await Promise.all(profiles.map((profile) => fitOf(bytes, profile, known, address)));
    devices.push({
      address,
      profiles: fits.flatMap(({ profile, frames }) => (frames > 0 ? [profile] : [])).sort(byDemands),
      evidence: 'It answers another Modbus master. A line can have only one, so take that off first.',
    });
  }
  return devices;
}

/** What bytes come from. `sure` says that more of them would change nothing. */
async function recognise(bytes: Uint8Array, profiles: Profile[], known: Profiles) {
  const all = await Promise.all(profiles.filter((each) => !isModbus(each)).map((each) => fitOf(bytes, each, known)));
  const fits = all.filter(({ frames }) => frames > 0).sort((a, b) => b.frames - a.frames);
  const [best] = fits;
  const [idle] = all.filter(({ holding }) => holding > 1).sort((a, b) => b.holding - a.holding);
  if (!best && idle) {
    const evidence = `${idle.profile.description}: ${idle.holding} frames check out, but none has readings yet`;
    return { devices: [{ profiles: [idle.profile], evidence }], sure: false };
  }
  if (!best) return { devices: await overheardModbus(bytes, profiles.filter(isModbus), known), sure: false };
  const count = `${best.frames} frame${best.frames > 1 ? 's' : ''}`;
  const evidence = `${best.profile.description}: ${count} with readings${best.checked ? '' : '; it has no checksum'}`;
  return { devices: [{ profiles: fits.map(({ profile }) => profile), evidence }], sure: best.frames > 1 };
}

/** 7 bits with even parity are as long as 8 without, so one listening serves for both. */
function withoutParity(bytes: Uint8Array): Uint8Array | undefined {
  const isEven = (byte: number): boolean => !((0x6996 >> ((byte ^ (byte >> 4)) & 15)) & 1);
  const even = bytes.filter(isEven).length >= 0.98 * bytes.length;
  return even && bytes.some((byte) => byte > 127) ? bytes.map((byte) => byte & 127) : undefined;
}

/** Listens at one setting for up to `ms`, and writes nothing. */
export function listen(path: string, line: Line, ms: number, profiles: Profile[], known: Profiles) {
  let bytes = NO_BYTES;
  const hear = (chunk: Uint8Array): void => {
    if (bytes.length < MAX_BYTES) bytes = concat(bytes, chunk);
  };
  return withPort(path, line, hear, async (): Promise<{ heard: number; found?: Detections }> => {
    const until = performance.now() + ms;
    let found: Detections | undefined;
    for (let seen = 0, sure = false; !sure && seen < MAX_BYTES && performance.now() < until; ) {
      await sleep(Math.min(LOOK_EVERY_MS, until - performance.now()));
      if (bytes.length === seen) continue;
      seen = bytes.length;
      const seven = line.parity ? undefined : withoutParity(bytes);
      const result = await recognise(seven ?? bytes, profiles, known);
      const { devices } = result;
      found =
        devices.length > 0 ? { line: seven ? { ...line, dataBits: 7, parity: 'even' } : line, devices } : undefined;
      sure = result.sure;
    }
    return { heard: bytes.length, found };
  });
}
