import { type AckMessage, type Range, WIRE_VERSION } from '../../contract/messages.ts';
import { mergeRanges } from '../../contract/ranges.ts';
import { topic } from '../../contract/topics.ts';
import { encodeAck, PATIENCE_MS } from '../../contract/wire2/acks.ts';
import type { Broker } from '../../platform/broker/broker.ts';
import type { StreamRanges } from './deduplicate.ts';

/** Beyond these, acknowledgements leave at once. */
const MAX_HELD_STREAMS = 100_000;
const MAX_HELD_RANGES = 100;

/** Tells gateways what is stored. Patient messages share one acknowledgement, which a crash loses at the price of a repeat. */
export class Acknowledger {
  readonly #broker: Broker;
  readonly #held = new Map<string, { gateway: string; stream: string; ranges: Range[]; timer: NodeJS.Timeout }>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  acknowledge({ gateway, stream, ranges, acks }: StreamRanges): void {
    const key = `${gateway} ${stream}`;
    if (acks.has(undefined)) {
      const ack: AckMessage = { v: WIRE_VERSION, stream, ranges };
      this.#broker.publish(topic('gateway', gateway, 'acks'), JSON.stringify(ack));
      return;
    }
    const held = this.#held.get(key) ?? {
      gateway,
      stream,
      ranges: [],
      timer: setTimeout(() => this.#send(key), PATIENCE_MS).unref(),
    };
    held.ranges = mergeRanges([...held.ranges, ...ranges]);
    this.#held.set(key, held);
    if (acks.has('packed') || held.ranges.length > MAX_HELD_RANGES || this.#held.size > MAX_HELD_STREAMS)
      this.#send(key);
  }

  flush(): void {
    for (const key of this.#held.keys()) this.#send(key);
  }

  #send(key: string): void {
    const held = this.#held.get(key);
    if (!held) return;
    clearTimeout(held.timer);
    this.#held.delete(key);
    this.#broker.publish(topic('gateway', held.gateway, 'acks'), encodeAck(held));
  }
}
