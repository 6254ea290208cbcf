// The keys by which statements take many devices, heads or series at once. Each has the device, by which rows may be distributed.
import { listed } from '../platform/postgres/binary.ts';

export const DEVICES = listed({ device: 'text' });
export const HEADS = listed({ device: 'text', head: 'int4' });
export const SERIES_KEYS = listed({ device: 'text', series: 'int4' });

/** SQL that joins the heads `h` to such keys `w`. */
export const THEIR_HEADS = 'w JOIN head h ON h.device_id = w.device AND h.id = w.head';
