import type { Fault } from '../driver.ts';
import type { FaultTable } from '../faults.ts';

const LOST = 'frames were lost';

/** By the number of the bit. */
const TABLES: Record<'flags' | 'register', FaultTable> = {
  flags: {
    0: ['CAN_RECEIVE_OVERFLOW', `the adapter's receive queue is full; ${LOST}`],
    1: ['CAN_TRANSMIT_OVERFLOW', "the adapter's transmit queue is full"],
    2: ['CAN_ERROR_WARNING', 'the controller has seen many errors; check bitrate, wiring and termination'],
    3: ['CAN_DATA_OVERRUN', `the controller was not read in time; ${LOST}`],
    5: ['CAN_ERROR_PASSIVE', 'the controller has seen so many errors that it holds back; check bitrate and wiring'],
    6: ['CAN_ARBITRATION_LOST', 'a frame had to give way to another'],
    7: ['CAN_BUS_ERROR', 'a frame on the bus was damaged or not acknowledged'],
  },
  register: {
    0: ['CAN_ADAPTER_FAULT', 'the adapter could not start its controller'],
    1: ['CAN_USB_BUSY', `the adapter could not send to the gateway; ${LOST}`],
    2: ['CAN_TRANSMIT_FAILED', 'the adapter could not send a frame'],
    3: ['CAN_RECEIVE_OVERFLOW', `the adapter's receive queue was full; ${LOST}`],
    4: ['CAN_TRANSMIT_OVERFLOW', "the adapter's transmit queue was full"],
    5: ['CAN_COMMAND_OVERFLOW', 'commands came faster than the adapter took them'],
    6: ['CAN_USB_OVERFLOW', `the gateway did not read in time; ${LOST}`],
  },
};

export function faultsInFlags(type: keyof typeof TABLES, bits: number): Fault[] {
  return [0, 1, 2, 3, 4, 5, 6, 7]
    .filter((bit) => (bits >> bit) & 1)
    .map((code) => {
      const [name, description] = TABLES[type][code] ?? [`CAN_FLAG_${code}`, 'a flag that is not documented'];
      return { code, name, description };
    });
}
