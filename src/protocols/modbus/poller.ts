import { HOUR_MS } from '../../base/duration.ts';
import type { Fault } from '../driver.ts';
import { fault, isFault, isTimeout } from '../faults.ts';
import type { Teller } from '../mapping/meaning.ts';
import type { Area, Areas } from './areas.ts';
import { type Master, UNREACHED } from './master.ts';
import { type PointOutput, Round } from './point-layout.ts';
import { type Block, endOf, type Point, planBlocks, splitBlock } from './register-map.ts';
import { Registers, valuesIn } from './registers.ts';
import type { Slave } from './slave.ts';
import { HEADER, MARKER, NO_CHAIN, walkChain } from './sunspec.ts';

/** The exceptions that a smaller request may avoid: an illegal address, and a count that is too large. */
const REFUSALS: Fault['code'][] = [2, 3];
/** Registers that were refused may be there by then, and be read together again. */
const REPLAN_MS = HOUR_MS;
/** Of a block that has twice gone unanswered, since each try holds up the line. */
const REST_MS = 10_000;
const UNANSWERED = fault('UNANSWERED', 'the device answers other requests, but not this one');
const MOVED = fault('MODEL_MOVED', 'the chain of models has changed, and is read anew');

const isException = (thrown: unknown): thrown is Fault => isFault(thrown) && typeof thrown.code === 'number';
const isRefusal = (thrown: unknown): boolean => isException(thrown) && REFUSALS.includes(thrown.code);

interface Plan {
  blocks: Block[];
  madeAt: number;
}

/** Reads a device's metrics, each at its rate. */
export class Poller {
  readonly #slave: Slave;
  readonly #areas: Areas;
  readonly #master: Master;
  readonly #teller: Teller;
  readonly #now: () => number;
  /** By area and rate. */
  readonly #plans = new Map<string, Plan>();
  readonly #restUntil = new WeakMap<Block, number>();
  #models: Area[] | undefined;

  constructor(slave: Slave, areas: Areas, master: Master, teller: Teller, now: () => number) {
    this.#slave = slave;
    this.#areas = areas;
    this.#master = master;
    this.#teller = teller;
    this.#now = now;
    const rates = areas.layouts.flatMap(({ outputs }) => outputs.map((output) => this.#rateOf(output)));
    for (const rate of new Set(rates)) slave.poll(rate, () => this.#poll(rate));
    if (slave.options.format) slave.onOpen(async () => this.#forgetModels());
  }

  /** The described models that the device has. */
  async models(): Promise<Area[]> {
    if (!this.#slave.options.format) return [];
    this.#models ??= await this.#discover();
    return this.#models ?? [];
  }

  /** Reads what a command has to know before it writes, and makes sure that a model is still in its place. */
  async readFor(area: Area, output: PointOutput): Promise<Registers> {
    const registers = new Registers();
    const others = [...output.needs].filter((point) => point !== output.field);
    for (const { table, start, count } of this.#blocksOf(area, [{ name: output.name, needs: new Set(others) }]))
      registers.add(table, start, count, await this.#master.read(this.#slave, table, start, count, true));
    if (this.#hasMoved(area, registers)) throw MOVED;
    return registers;
  }

  #rateOf({ field }: PointOutput): number {
    return field.poll ?? this.#slave.options.poll;
  }

  async #poll(rate: number): Promise<void> {
    await this.#read(this.#areas.own, rate);
    for (const area of await this.models()) if (this.#models) await this.#read(area, rate);
  }

  async #read(area: Area, rate: number): Promise<void> {
    const outputs = area.layout.outputs.filter((output) => this.#rateOf(output) === rate);
    if (outputs.length === 0) return;
    const key = `${area.model} ${area.base} ${rate}`;
    let plan = this.#plans.get(key);
    if (!plan || this.#now() - plan.madeAt > REPLAN_MS)
      plan = { blocks: this.#blocksOf(area, outputs), madeAt: this.#now() };
    this.#plans.set(key, plan);

    const registers = new Registers();
    const round = new Round(area.layout, outputs, { ...area, registers }, area.suffix);
    const { blocks } = plan;
    let answered = false;
    for (let index = 0; index < blocks.length; index++) {
      const block = blocks[index] as Block;
      const { table, start, count } = block;
      if (answered && (this.#restUntil.get(block) ?? 0) > this.#now()) continue;
      const reply = await this.#master.read(this.#slave, table, start, count).catch((thrown) => {
        if (isException(thrown)) return thrown;
        if (!isTimeout(thrown) || area.model !== undefined) throw thrown;
        // Some devices meet a register that they lack with silence, so the others go first from now on.
        blocks.push(...blocks.splice(index, 1));
        if (!answered) throw thrown;
        return undefined;
      });
      if (!reply) {
        this.#restUntil.set(block, this.#restUntil.has(block) ? this.#now() + REST_MS : 0);
        return void this.#teller.show(`${key} ${table} ${start}`, [refused(UNANSWERED, block, area)]);
      }
      answered = true;
      this.#restUntil.delete(block);
      const halves = isRefusal(reply) && splitBlock(block);
      if (halves) {
        blocks.splice(index--, 1, ...halves);
        continue;
      }
      if (isException(reply)) {
        this.#teller.show(`${key} ${table} ${start}`, [refused(reply, block, area)]);
        if (index === 0 && UNREACHED.includes(reply.code)) throw fault('TIMEOUT', 'the device did not answer');
        // Without its id, which is in the first block, a model's registers might be another's.
        if (index === 0 && area.model !== undefined) return this.#forgetModels();
        continue;
      }
      const back = block.points.filter(([, { register }]) => this.#teller.show(`${key} ${table} ${register}`, []));
      if (back.length > 0) this.#plans.delete(key);
      registers.add(table, start, count, reply);
      if (this.#hasMoved(area, registers)) return this.#slave.error(MOVED);
      this.#teller.tell(round.take());
    }
  }

  #hasMoved({ model, base }: Area, registers: Registers): boolean {
    const moved = model !== undefined && registers.get('holding', base - HEADER) !== model;
    if (moved) this.#forgetModels();
    return moved;
  }

  #forgetModels(): void {
    this.#models = undefined;
    this.#plans.clear();
  }

  #blocksOf({ base, length, model }: Area, outputs: Pick<PointOutput, 'name' | 'needs'>[]): Block[] {
    const names = new Map<Point, string>();
    for (const { name, needs } of outputs) for (const point of needs) if (!names.has(point)) names.set(point, name);
    const points = [...names]
      .filter(([point]) => endOf(point) <= length)
      .map(([point, name]): [string, Point] => [name, { ...point, register: base + (point.register ?? 0) }]);
    if (model === undefined) return planBlocks(points, this.#slave.options);
    // A model has no holes, and a value has to come in one reply with its scale factor.
    points.push([
      `the id of model ${model}`,
      { table: 'holding', register: base - HEADER, type: 'uint32', writable: false },
    ]);
    return planBlocks(points, { ...this.#slave.options, maxGap: Number.POSITIVE_INFINITY });
  }

  async #discover(): Promise<Area[] | undefined> {
    const walk = walkChain();
    let silence: unknown;
    let marked = false;
    let step = walk.next();
    while (!step.done) {
      const data = await this.#master.read(this.#slave, 'holding', step.value, HEADER, true).catch((thrown) => {
        // Some devices meet a register that they lack with silence; but inside the chain, that would cut it short.
        if (isTimeout(thrown) && !marked) silence = thrown;
        else if (!isRefusal(thrown)) throw thrown;
      });
      const pair = data ? valuesIn('holding', HEADER, data) : undefined;
      marked ||= pair?.[0] === MARKER[0];
      step = walk.next(pair);
    }
    if (!step.value && silence) throw silence;
    const areas = step.value && this.#areas.of(step.value);
    const ids = step.value?.map(({ id }) => id).join(', ') || 'none';
    const useless = fault('NO_KNOWN_MODEL', `none of the device's models is described; it has ${ids}`);
    this.#teller.show('chain', !areas ? [NO_CHAIN] : areas.length === 0 ? [useless] : []);
    return areas?.length ? areas : undefined;
  }
}

function refused(exception: Fault, { table, start, points }: Block, { model }: Area): Fault {
  const printed = exception.code === 2 && model === undefined && /^[34]\d{4}$/.test(String(start));
  const hint = printed ? `; if a manual prints it as ${start}, write ref: ${start}` : '';
  const names = [...new Set(points.map(([name]) => name))].join(', ');
  return { ...exception, description: `${exception.description}, for ${names}${hint}`, value: `${table} ${start}` };
}
