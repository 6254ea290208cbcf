import type { Answer, Device } from '../driver.ts';
import type { ByteOrder } from '../options.ts';
import type { Description, MessageLayout, Payload } from './description.ts';
import type { Context } from './message.ts';

/** Something to say to a device. */
export interface Request {
  payload: Payload;
  /** Sees each payload that comes back; left out if no reply is expected. */
  take?(reply: Payload): Answer<unknown>;
  timeout?: number;
  /** Undefined leaves it to the driver. */
  retries?: number;
  kind: 'poll' | 'command' | 'wake';
  acknowledge(): void;
}

/** How one family of devices carries requests. */
export interface Carrier {
  ask(request: Request): Promise<unknown>;
  /** Throws if the payload cannot be framed. */
  check(payload: Payload): void;
  /** Left out where there is one kind of frame, of no fixed size. */
  longest?: Context['longest'];
  byteOrder?: ByteOrder;
  /** Whether a command waits for a reply unless edge.yaml says otherwise. */
  replies?: boolean;
  /** Given where only the device being asked can speak: any frame then ends a poll, and this hears of a strange one. */
  onStrangeReply?(): void;
  /** Where other devices speak too: the keys of which a `reply` needs one, so as not to take their frames. */
  replyKeys?: (keyof MessageLayout)[];
  /** Parameters that every command takes besides its own. */
  params?: Record<string, Record<string, unknown>>;
}

/** A carrier's `longest` where frames have no names. */
export function unnamedFrames(longest: number): Context['longest'] {
  return (frame) => {
    if (frame !== undefined) throw new Error('only the driver custom has named kinds of frame');
    return longest;
  };
}

/** The result of a command whose device says nothing back. */
export const UNCONFIRMED = { confirmed: false };
/** The result of one that an adapter has taken. */
export const ACKNOWLEDGED = { acknowledged: true };

/** For a line without acknowledgements: a poll may be repeated, a command only if edge.yaml allows it. */
export async function askPlainly<Message>(
  device: Device<Message, Description>,
  { take, timeout, retries, kind }: Request,
  frame: Uint8Array,
  payloadOf: (message: Message) => Payload | undefined,
  onTaken: (message: Message) => void = () => {},
): Promise<unknown> {
  const answer = (message: Message): Answer<unknown> => {
    const payload = payloadOf(message);
    const meant = payload && take?.(payload);
    if (meant) onTaken(message);
    return meant;
  };
  const result = await device.exchange<unknown>({
    send: frame,
    answer: take && answer,
    timeout,
    retries: kind === 'poll' ? undefined : (retries ?? 0),
    ...(kind === 'wake' ? { auxiliary: true, onSilence: { done: undefined } } : { anonymous: true }),
  });
  return take ? result : UNCONFIRMED;
}
