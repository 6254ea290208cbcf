import type { Fault } from '../driver.ts';
import { fault } from '../faults.ts';

const CONTROLLER = 0x04;

/** The bits of the identifier, those of the second byte where it is about the controller, and what they mean. */
const MEANINGS: [classes: number, detail: number, name: string, description: string][] = [
  [0x01, 0, 'CAN_TRANSMIT_TIMEOUT', 'a frame could not be sent in time'],
  [0x02, 0, 'CAN_ARBITRATION_LOST', 'a frame had to give way to another'],
  [CONTROLLER, 0x01, 'CAN_RECEIVE_OVERFLOW', "the controller's receive buffer was full; frames were lost"],
  [CONTROLLER, 0x02, 'CAN_TRANSMIT_OVERFLOW', "the controller's transmit buffer was full"],
  [CONTROLLER, 0x0c, 'CAN_ERROR_WARNING', 'the controller has seen many errors; check bitrate, wiring and termination'],
  [CONTROLLER, 0x30, 'CAN_ERROR_PASSIVE', 'the controller has seen so many errors that it holds back'],
  [0x88, 0, 'CAN_BUS_ERROR', 'a frame on the bus was damaged'],
  [0x10, 0, 'CAN_WIRING', 'the transceiver finds a wire open or shorted'],
  [0x20, 0, 'CAN_NO_ACK', 'no node acknowledged a frame'],
  [
    0x40,
    0,
    'CAN_BUS_OFF',
    'the controller has left the bus; it comes back by itself only if the interface has restart-ms',
  ],
  [0x100, 0, 'CAN_RESTARTED', 'the controller is back on the bus'],
];

/** By the bits of Linux's can/error.h. */
export function faultsInErrorFrame(classes: number, data: Uint8Array): Fault[] {
  return MEANINGS.filter(([bits, detail]) => classes & bits && (!detail || (data[1] ?? 0) & detail)).map(
    ([, , name, description]) => fault(name, description),
  );
}
