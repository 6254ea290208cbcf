import type { Teller } from '../mapping/meaning.ts';
import type { Area, Areas } from './areas.ts';
import { EXCEPTION, type ModbusMessage, READ, wordAt, words } from './codec.ts';
import { bytesOf, exceptionFault } from './master.ts';
import { Round } from './point-layout.ts';
import { TABLES, type Table } from './register-map.ts';
import { Registers, valuesIn } from './registers.ts';
import type { Slave } from './slave.ts';
import { HEADER, USUAL_CHAIN, walkChain } from './sunspec.ts';

interface Read {
  table: Table;
  start: number;
  count: number;
}

const MAX_OPEN_REQUESTS = 256;

/** Gives a device the readings of a capture, in which a reply means something only beside its request. */
export class Replay {
  readonly #slave: Slave;
  readonly #areas: Areas;
  readonly #teller: Teller;
  /** By transaction; outside Modbus TCP there is one at most. */
  readonly #asked = new Map<number | undefined, Read>();
  /** All that the capture has shown, for the chain of models. */
  readonly #ever = new Registers();
  #registers = new Registers();
  #rounds = new Map<string, Round>();

  constructor(slave: Slave, areas: Areas, teller: Teller) {
    this.#slave = slave;
    this.#areas = areas;
    this.#teller = teller;
    for (const [register, values] of USUAL_CHAIN)
      this.#ever.add('holding', register, values.length, Uint8Array.from(words(...values)));
  }

  /** The next reply may be to a request that was lost. */
  forget(): void {
    this.#asked.delete(undefined);
  }

  /** Says whether the message was understood. */
  hear({ function: code, data, transaction }: ModbusMessage): boolean {
    const table = TABLES.find((candidate) => READ[candidate] === code % EXCEPTION);
    const asked = this.#asked.get(transaction);
    this.#asked.delete(transaction);
    if (code >= EXCEPTION) {
      this.#slave.error({ ...exceptionFault(data[0] ?? 0), value: asked && `${asked.table} ${asked.start}` });
      return true;
    }
    if (!table) return true;
    if (asked?.table === table && data[0] === bytesOf(table, asked.count) && data.length === data[0] + 1) {
      this.#take(asked, data.subarray(1));
      return true;
    }
    if (data.length !== 4) return false;
    if (this.#asked.size >= MAX_OPEN_REQUESTS) this.#asked.clear();
    this.#asked.set(transaction, { table, start: wordAt(data, 0), count: wordAt(data, 2) });
    return true;
  }

  #take({ table, start, count }: Read, data: Uint8Array): void {
    // A register that comes a second time begins the next poll.
    if (Array.from({ length: count }).some((_, i) => this.#registers.get(table, start + i) !== undefined))
      [this.#registers, this.#rounds] = [new Registers(), new Map()];
    const registers = this.#registers;
    for (const each of [registers, this.#ever]) each.add(table, start, count, data);
    for (const area of [this.#areas.own, ...this.#models()]) {
      const key = `${area.model} ${area.base}`;
      const round =
        this.#rounds.get(key) ?? new Round(area.layout, area.layout.outputs, { ...area, registers }, area.suffix);
      this.#rounds.set(key, round);
      this.#teller.tell(round.take());
    }
  }

  #models(): Area[] {
    if (!this.#slave.options.format) return [];
    const walk = walkChain();
    let step = walk.next();
    while (!step.done) {
      const pair = this.#ever.bytes('holding', step.value, HEADER);
      step = walk.next(pair && valuesIn('holding', HEADER, pair));
    }
    return this.#areas.of(step.value ?? []);
  }
}
