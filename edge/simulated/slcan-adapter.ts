import { concat, fromText, toText } from '../../src/protocols/bytes.ts';
import type { CanFrame } from '../../src/protocols/can/frame.ts';
import { encodeLine, encodeSlcan, slcanFraming } from '../../src/protocols/slcan/codec.ts';
import { SimulatedDevice } from './simulated-device.ts';

const BELL = '\x07';
const MAX_LINE = 256;
const KEPT_FRAMES = 1000;

/** An adapter with Lawicel's commands, and the CAN FD letters that later ones added. */
export class SlcanAdapter extends SimulatedDevice {
  channel: 'closed' | 'open' | 'listening' = 'closed';
  /** The digit behind S. */
  bitrateCode: number | undefined;
  /** Its status flags, which asking for them clears. */
  flags = 0;
  /** The latest frames that it has put on the bus. */
  readonly sent: CanFrame[] = [];
  #stamps = false;
  #line = '';

  /** `traffic` is asked every few milliseconds for the frames that have come from the bus. */
  constructor(traffic?: () => CanFrame[]) {
    super();
    if (traffic) this.every(5, () => this.receiveCan(...traffic()));
  }

  receiveCan(...frames: CanFrame[]): void {
    const stamp = this.#stamps ? Math.floor(performance.now()) % 60_000 : undefined;
    if (this.channel !== 'closed' && frames.length > 0)
      this.send(concat(...frames.map((frame) => encodeSlcan(frame, stamp))));
  }

  protected hear(bytes: Uint8Array): void {
    const lines = (this.#line + toText(bytes)).split('\r');
    this.#line = (lines.pop() ?? '').slice(0, MAX_LINE);
    for (const line of lines) {
      const answer = this.channel === 'closed' ? this.#whileClosed(line) : this.#whileOpen(line);
      this.send(answer === undefined ? fromText(BELL) : encodeLine(answer));
    }
  }

  #whileClosed(line: string): string | undefined {
    if (/^S[0-8]$/.test(line)) this.bitrateCode = Number(line[1]);
    else if (/^Z[01]$/.test(line)) this.#stamps = line === 'Z1';
    else if (/^[OL]$/.test(line) && this.bitrateCode !== undefined) this.channel = line === 'O' ? 'open' : 'listening';
    else if (!/^Y[25]$/.test(line)) return line === 'V' ? 'V1013' : undefined;
    return '';
  }

  #whileOpen(line: string): string | undefined {
    if (line === 'V') return 'V1013';
    if (line === 'C') {
      this.channel = 'closed';
      return '';
    }
    if (line === 'F') {
      const flags = this.flags.toString(16).toUpperCase().padStart(2, '0');
      this.flags = 0;
      return `F${flags}`;
    }
    const scan = slcanFraming.scan(encodeLine(line), 0, true);
    if (this.channel !== 'open' || !scan || !('message' in scan) || scan.message.type !== 'frame') return undefined;
    if (this.sent.push(scan.message) > KEPT_FRAMES) this.sent.shift();
    return scan.message.extended ? 'Z' : 'z';
  }
}
