import type { Fault } from '../driver.ts';
import { fault } from '../faults.ts';

/** The group in which a controller lists its active faults. */
export const DM1 = 0xfeca;
/** One that is shorter does not even say that there is no fault. */
export const DM1_BYTES = 6;
const NO_SPN = 2 ** 19 - 1;

const FAILURE_MODES: Record<number, string> = {
  0: 'far above its normal range',
  1: 'far below its normal range',
  2: 'erratic or wrong data',
  3: 'voltage too high, or a short to the supply',
  4: 'voltage too low, or a short to ground',
  5: 'current too low, or an open circuit',
  6: 'current too high, or a grounded circuit',
  7: 'the mechanics do not respond',
  8: 'abnormal frequency or pulse width',
  9: 'abnormal update rate',
  10: 'abnormal rate of change',
  11: 'the cause is not known',
  12: 'a faulty device',
  13: 'out of calibration',
  14: "see the maker's instructions",
  15: 'slightly above its normal range',
  16: 'well above its normal range',
  17: 'slightly below its normal range',
  18: 'well below its normal range',
  19: 'its data came over the network in error',
  20: 'drifted high',
  21: 'drifted low',
  31: 'the condition exists',
};

/** Two bytes of lamps, then four for each fault. `names` are those of the signals that have an SPN. */
export function faultsInDm1(data: Uint8Array, source: number, names: ReadonlyMap<number | undefined, string>): Fault[] {
  const faults: Fault[] = [];
  for (let index = 2; index + 4 <= data.length; index += 4) {
    const [low = 0, middle = 0, shared = 0, last = 0] = data.subarray(index, index + 4);
    const [spn, fmi, count] = [low | (middle << 8) | ((shared >> 5) << 16), shared & 31, last & 127];
    if (spn === 0 || (spn === NO_SPN && fmi === 31 && last === 0xff)) continue;
    const mode = FAILURE_MODES[fmi] ?? `failure mode ${fmi}`;
    const doubt = last > 127 && last !== 0xff ? '; it uses an old layout, in which the SPN may be another' : '';
    const description = `${names.get(spn) ?? `SPN ${spn}`} at address ${source}: ${mode}${doubt}`;
    faults.push(fault(`SPN_${spn}_FMI_${fmi}`, description, count === 127 ? undefined : count));
  }
  return faults;
}
