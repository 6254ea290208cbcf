import { z } from 'zod';
import { fromText } from '../bytes.ts';
import { CanBus, type CanDeviceOptions, canDeviceKeys, type Transmit } from '../can/bus.ts';
import type { Answer, BusDriver, BusLink, Fault } from '../driver.ts';
import { fault, isTimeout } from '../faults.ts';
import { ACKNOWLEDGED } from '../mapping/carrier.ts';
import type { OptionsOf } from '../options.ts';
import { type CandumpMessage, candumpFraming, frameText } from './candump.ts';
import { faultsInErrorFrame } from './error-frames.ts';

const linkOptions = {
  // It becomes an argument of candump, for which "any" means all buses at once.
  interface: z.string().regex(/^(?!any$)\w[\w.-]{0,14}$/, 'must be the name of a CAN interface, such as can0'),
  canBitrate: z.never('belongs to the interface: sudo ip link set can0 up type can bitrate 500000').optional(),
};
export type SocketcanOptions = OptionsOf<typeof linkOptions>;
type Link = BusLink<CandumpMessage, SocketcanOptions, CanDeviceOptions>;

/** A bad bus gives thousands of error frames a second. Each kind is logged again only after so long without it. */
const QUIET_MS = 10_000;
const NOT_SEEN = fault(
  'TIMEOUT',
  'the kernel took the frame, and has not shown it as sent; it may still go once a node acknowledges it',
);

/** The kernel shows a frame to its other listeners, candump among them, once it has been sent. */
function transmitter(link: Link): Transmit<CandumpMessage> {
  return (requester, frame, acknowledge, reply) => {
    const text = frameText(frame);
    let seen = false;
    const answer = (message: CandumpMessage): Answer<unknown> => {
      if (message.type === 'unsent' && message.frame === text) {
        link.aside();
        return { fail: { ...fault('NOT_SENT', message.cause), uncertain: seen } };
      }
      if (message.type !== 'frame') return undefined;
      if (message.id !== frame.id || frameText(message) !== text) return reply?.take(message);
      link.aside();
      seen = true;
      acknowledge();
      return reply ? { more: true, timeout: reply.timeout } : { done: ACKNOWLEDGED };
    };
    return requester
      .exchange({ send: fromText(`${text}\n`), answer, via: link.devices[0], retries: reply ? reply.retries : 0 })
      .catch((thrown) => Promise.reject(isTimeout(thrown) && !seen ? NOT_SEEN : thrown));
  };
}

/** Reads what candump prints. The first device of the link stands for the interface. */
export const socketcan: BusDriver<CandumpMessage, SocketcanOptions, CanDeviceOptions> = {
  linkOptions,
  deviceOptions: canDeviceKeys,
  timing: { timeout: 1000, retries: 1, gap: 0, frameTimeout: 1000 },
  framing: () => candumpFraming,
  attach(link) {
    const [device] = link.devices;
    const bus = new CanBus(link, transmitter(link));
    const seenAt = new Map<string, number>();
    const tell = (shown: Fault): void => {
      const before = seenAt.get(shown.name) ?? Number.NEGATIVE_INFINITY;
      if (link.replaying || link.now() - before > QUIET_MS) device.error(shown);
      seenAt.set(shown.name, link.now());
    };
    link.onMessage((message) => {
      if (message.type === 'frame') bus.hear(message);
      else link.aside();
      if (message.type === 'error') {
        device.count('errorFrames');
        faultsInErrorFrame(message.classes, message.data).forEach(tell);
      } else if (message.type === 'dropped') {
        device.count('framesDropped', message.frames);
        tell(fault('CAN_FRAMES_DROPPED', 'the agent did not read in time; frames were lost', message.frames));
      }
      return device;
    });
  },
};
