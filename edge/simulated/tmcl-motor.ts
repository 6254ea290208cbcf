import { asBuffer, at, concat } from '../../src/protocols/bytes.ts';
import { writeNumber } from '../../src/protocols/mapping/numbers.ts';
import { TMCL_COMMANDS } from '../../src/protocols/usb2x/tmcl.ts';

const { ROR, ROL, MST, MVP, SAP, GAP } = TMCL_COMMANDS;
const POSITION = 1;
const SPEED = 3;
const MAX_SPEED = 2047;

/** A motor controller with one axis, at module address 1. */
export class TmclMotor {
  powered = true;
  /** The instructions carried out, other than reading a parameter. */
  moves = 0;
  readonly #parameters = new Map([0, POSITION, 2, SPEED, 4, 5].map((parameter) => [parameter, 0]));
  #movedAt = performance.now();

  /** From command, type, motor and value to module address, status, command and value. */
  obey(request: Uint8Array): Uint8Array | undefined {
    if (!this.powered) return undefined;
    const [command, type, value] = [at(request, 0), at(request, 1), asBuffer(request).readInt32BE(3)];
    const steps = Math.round(((this.#parameters.get(SPEED) ?? 0) * (performance.now() - this.#movedAt)) / 1000);
    this.#parameters.set(POSITION, ((this.#parameters.get(POSITION) ?? 0) + steps) | 0);
    this.#movedAt = performance.now();
    const status = this.#carryOut(command, type, value);
    if (status === 100 && command !== GAP) this.moves++;
    return concat(
      [1, status, command],
      writeNumber(command === GAP ? (this.#parameters.get(type) ?? 0) : value, { type: 'int32' }),
    );
  }

  #carryOut(command: number, type: number, value: number): number {
    if (command === ROR || command === ROL) {
      if (value < 0 || value > MAX_SPEED) return 4;
      this.#parameters.set(SPEED, command === ROR ? value : -value);
    } else if (command === MST) this.#parameters.set(SPEED, 0);
    else if (command === MVP)
      this.#parameters.set(SPEED, 0).set(POSITION, value + (type === 1 ? (this.#parameters.get(POSITION) ?? 0) : 0));
    else if (command !== SAP && command !== GAP) return 2;
    else if (!this.#parameters.has(type)) return 3;
    else if (command === SAP) this.#parameters.set(type, value);
    return 100;
  }
}
