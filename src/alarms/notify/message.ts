import { randomUUID } from 'node:crypto';
import type { LookupFunction } from 'node:net';
import { iso } from '../../base/time.ts';
import type { Zone } from '../../base/zone.ts';
import { type Item, sentenceOf, type Words, wordsOf } from './wording.ts';

/** What one request or mail carries. Each attempt has the same. */
export interface Message extends Words {
  id: string;
  /** The recipients of a mail who need it no more. */
  doneWith?: string[];
  /** A webhook's body. */
  payload?: { type: string; timestamp: string; data: object };
  /** A mail's. */
  attachment?: { filename: string; contentType: string; content: Buffer };
}

/** How one attempt reaches its host, and when it has to stop. */
export interface Way {
  /** When the attempt began. */
  now: number;
  lookup: LookupFunction;
  signal: AbortSignal;
}

/** How an attempt went. */
export interface Outcome {
  delivered: boolean;
  error: string | null;
  /** It was the message that the target objected to, so others may well get through. */
  refused?: boolean;
  /** The target wants no more messages. */
  gone?: boolean;
  /** The target wants none for so long. */
  waitMs?: number;
  /** Of a mail that some recipients still lack: the others. */
  doneWith?: string[];
}

export function messageAbout(id: string, createdAt: Date, items: Item[], zone: Zone): Message {
  const [first] = items as [Item];
  const data = { ...first.facts, text: sentenceOf(first, zone) };
  return { id, ...wordsOf(items, zone), payload: { type: `alarm.${first.event}`, timestamp: iso(createdAt), data } };
}

export function testMessage(target: string, now: number): Message {
  const text = `This is a test of the target ${target}. Nothing is wrong.`;
  const payload = { type: 'target.test', timestamp: iso(now), data: { target, text } };
  return { id: randomUUID(), title: `Test: ${target}`, lines: [text], payload };
}
