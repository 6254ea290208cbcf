import { concat } from '../../src/protocols/bytes.ts';
import type { CanFrame } from '../../src/protocols/can/frame.ts';
import { bytesNeeded, rawLimits, writeRaw } from '../../src/protocols/dbc/bits.ts';
import { type Database, type DbcMessage, isPresent, type Raw, type Signal } from '../../src/protocols/dbc/database.ts';
import { isJ1939 } from '../../src/protocols/dbc/dbc-device.ts';
import { emptyData, limitsOf, namedValues } from '../../src/protocols/dbc/encode.ts';
import { broadcastId, NULL_ADDRESS, pgnOf, sourceOf } from '../../src/protocols/j1939/identifier.ts';
import { marksOf } from '../../src/protocols/j1939/indicators.ts';
import { ANNOUNCEMENT, BAM, PACKET, PACKET_BYTES } from '../../src/protocols/j1939/transport.ts';
import { drift } from './simulated-device.ts';

const USUAL_CYCLE_MS = 1000;

/** Within its range and, in J1939, below the values that are no measurements. */
function rawRange(signal: Signal, j1939: boolean): [low: number, high: number] {
  const { type, length, scale, offset, range } = signal;
  if (type === 'float' && !range) return [-100, 100];
  const [least, most] = rawLimits(signal);
  const measured = !j1939 || length < 2 ? most : Math.min(most, Number(marksOf(length).special) - 1);
  const ends = limitsOf(signal).map((value) => (value - offset) / scale || 0);
  const [low, high] = [Math.max(least, Math.min(...ends)), Math.min(measured, Math.max(...ends))];
  return low <= high ? [low, high] : [least, measured];
}

/** A multiplexer shows each of its pages in turn, a state steps through its names, and a measurement drifts. */
function rawAt(signal: Signal, { signals }: DbcMessage, j1939: boolean, turn: number, time: number): Raw {
  const pages = new Set(
    signals.flatMap(({ multiplexed }) => (multiplexed?.by === signal ? multiplexed.ranges.map(([low]) => low) : [])),
  );
  if (pages.size > 0)
    return [...pages][(signal.multiplexed ? Math.floor(Math.random() * pages.size) : turn) % pages.size] as number;
  const [low, high] = rawRange(signal, j1939);
  const states = signal.unit ? [] : [...namedValues(signal).values()].filter((raw) => raw >= low && raw <= high);
  if (states.length > 1) return states[Math.floor(time / 10_000) % states.length] as Raw;
  const share = 0.5 + 0.45 * drift(60_000 + 7000 * (signal.line % 9), time);
  const raw = low + share * (high - low);
  return signal.type === 'float'
    ? raw
    : Math.max(Math.ceil(low - 1e-9), Math.min(Math.floor(high + 1e-9), Math.round(raw)));
}

function dataAt(message: DbcMessage, j1939: boolean, turn: number, time: number): Uint8Array {
  const data = emptyData(message, j1939);
  const signals = message.signals.filter((signal) => bytesNeeded(signal) <= data.length);
  const raws = new Map(
    signals.map((signal) => [signal, signal.type === 'text' ? 0 : rawAt(signal, message, j1939, turn, time)]),
  );
  for (const [signal, raw] of raws) {
    if (!isPresent(signal, (multiplexer) => raws.get(multiplexer))) continue;
    if (signal.type === 'text') data.set(Buffer.alloc(signal.length / 8, 'SIMULATED*'), signal.start >> 3);
    else writeRaw(signal, raw, data);
  }
  return data;
}

function broadcast(id: number, data: Uint8Array): CanFrame[] {
  const [pgn, packets] = [pgnOf(id), Math.ceil(data.length / PACKET_BYTES)];
  const frame = (group: number, bytes: Uint8Array): CanFrame => ({
    id: broadcastId(group, sourceOf(id)),
    extended: true,
    remote: false,
    data: concat(bytes, Array(8 - bytes.length).fill(0xff)),
  });
  return [
    frame(ANNOUNCEMENT, Uint8Array.of(BAM, data.length, data.length >> 8, packets, 0xff, pgn, pgn >> 8, pgn >> 16)),
    ...Array.from({ length: packets }, (_, index) =>
      frame(PACKET, concat([index + 1], data.subarray(index * PACKET_BYTES, (index + 1) * PACKET_BYTES))),
    ),
  ];
}

interface TrafficOptions {
  /** Frames a second that the adapter can carry. Beyond that, all cycles are stretched alike. */
  mostFrames: number;
  j1939?: boolean;
}

/** Gives a function that tells which frames have become due: each message of the file, at its cycle time. */
export function dbcTraffic({ messages }: Database, options: TrafficOptions): () => CanFrame[] {
  const rate = messages.reduce((sum, { cycleMs = USUAL_CYCLE_MS }) => sum + 1000 / cycleMs, 0);
  const stretch = Math.max(1, rate / options.mostFrames);
  const players = messages.map((message) => {
    const cycleMs = (message.cycleMs ?? USUAL_CYCLE_MS) * stretch;
    return { message, cycleMs, dueAt: performance.now() + Math.random() * cycleMs, turn: 0 };
  });
  return () => {
    const now = performance.now();
    return players.flatMap((player): CanFrame[] => {
      const { message, cycleMs, dueAt } = player;
      if (dueAt > now) return [];
      player.dueAt = Math.max(dueAt + cycleMs, now);
      const j1939 = isJ1939(message, options);
      const data = dataAt(message, j1939, player.turn++, Date.now());
      const alone =
        j1939 && sourceOf(message.id) === NULL_ADDRESS && !messages.some(({ id }) => id === message.id - NULL_ADDRESS);
      const id = alone ? message.id - NULL_ADDRESS : message.id;
      if (j1939 && data.length > 8) return broadcast(id, data);
      return data.length > 64 ? [] : [{ id, extended: message.extended, remote: false, fd: message.fd, data }];
    });
  };
}
