import type { FirmwareFormat } from '../contract/formats.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { weightOf } from '../contract/wire2/head.ts';

/** What a gateway, a hub or a direct device has sent, not yet read. */
export interface Message {
  channel: 'records' | 'telemetry' | 'results' | 'status' | FirmwareFormat;
  sender: string;
  /** Of firmware, with its prefix. */
  topic?: string;
  /** Of line protocol that was posted. */
  precision?: string;
  /** As it was sent; `bytes` may be fewer. */
  length: number;
  receivedAt: number;
  /** Its number in the stream of the process that received it. Gateways number their own records. */
  seq: number;
  /** The same across the queues, each of which has a stream. It orders readings of one time. */
  ord: number;
  bytes: Buffer;
}

export const MAX_TOPIC_LENGTH = 1024;

/** Of one that is too long, enough to see that it is. */
export const keptTopic = (topic: string): string => topic.slice(0, MAX_TOPIC_LENGTH + 1);

/** Zigbee2MQTT describes all its devices in one message. */
export const longestOn = (channel: Message['channel']): number =>
  (channel === 'zigbee2mqtt' ? 4 : 1) * MAX_MESSAGE_BYTES;

/** Of a message that is too long, only the beginning is kept, to show what it was. */
export const keptLength = (length: number, channel: Message['channel'] = 'telemetry'): number =>
  length > longestOn(channel) ? 4096 : length;

/** The numbers that a message takes up in its stream, and in the order: one for each reading that could fit. */
export const spanOf = (length: number): number => 1 + (keptLength(length) >> 2);

/** What reading and storing it takes, in bytes of JSON. */
export const workOf = ({ channel, bytes }: Message): number => (channel === 'records' ? weightOf(bytes) : bytes.length);
