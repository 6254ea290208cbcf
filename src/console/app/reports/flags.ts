import type { Usage } from '../types.ts';

export type Flag = Usage['items'][number]['flags'][number];

export const FLAG_MEANINGS: Record<Flag, string> = {
  outlier: 'readings that jumped away and back are left out',
  restart: 'the meter fell back or began anew; the fall counts nothing',
  jump: 'the meter rose far more than usual, and that is counted',
  estimated: 'a long gap between two readings is spread evenly over its days',
  meterChange: 'the meter was exchanged, and the use goes by the recorded readings',
};

/** An exchange of the meter may explain these. */
export const mayBeExchange = (flag: string): boolean => flag === 'restart' || flag === 'jump';
