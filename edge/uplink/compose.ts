import type { Range } from '../../src/contract/messages.ts';
import { encodeRecords } from '../../src/contract/wire2/encode.ts';
import type { Draft } from './outbox.ts';

export interface Composed {
  payload: Buffer;
  stream: string;
  numbers: Range;
  places: Range;
  patient: boolean;
}

/** A message may be this much larger than asked for, which spares most of the encoding again. */
const LEEWAY = 1.25;

/** Encodes as many of a draft's records as fit about so many bytes, and at least one. Only a whole draft is sent as patient. */
export function compose(draft: Draft, bytes: number): Composed {
  const { stream, seq } = draft;
  for (let count = draft.records.length; ; ) {
    const patient = Boolean(draft.patient) && count === draft.records.length;
    const payload = encodeRecords({ ...draft, records: draft.records.slice(0, count), patient });
    const size = payload.length;
    if (count === 1 || size <= bytes * LEEWAY)
      return { payload, stream, numbers: [seq, seq + count - 1], places: draft.placesOf(count), patient };
    count = Math.max(1, Math.floor((count * bytes) / size));
  }
}
