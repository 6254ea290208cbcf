// The store against a plain list of readings, under late data, packing, corrections, retention and deletion.

import { beforeAll, expect, test } from 'vitest';
import { commandLine } from '../../src/access/audit/audit.ts';
import { Logins } from '../../src/access/logins/logins.ts';
import { groupBy } from '../../src/base/group-by.ts';
import { Zone } from '../../src/base/zone.ts';
import { correct } from '../../src/corrections/correct.ts';
import { undo } from '../../src/corrections/undo.ts';
import { deleteDevice } from '../../src/devices/delete.ts';
import { positionOf, readReadings } from '../../src/history/readings.ts';
import { applyRetention } from '../../src/history/retention.ts';
import { readSeries } from '../../src/history/series.ts';
import { DynamicSecurity } from '../../src/platform/broker/dynamic-security.ts';
import { Clock } from '../../src/platform/clock.ts';
import { packEverything } from '../../src/storage/compact/pack.ts';
import { rotate } from '../../src/storage/compact/partitions.ts';
import { seriesOf } from '../../src/storage/series.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { compactChunks, storeChunks } from '../support/storage.ts';
import { range, seeded } from '../support/wait.ts';
import { oneOf, someReadings, upTo, VALUE_KINDS } from './generators.ts';

const [MINUTE, DAY] = [60_000, 86_400_000];
const SIZES = { '1m': MINUTE, '15m': 15 * MINUTE, '1h': 60 * MINUTE, '1d': DAY };
/** Around the ends of two months. */
const STARTS = [Date.UTC(2021, 0, 31, 22), Date.UTC(2021, 1, 28, 23)];
const MONTHS = [Date.UTC(2021, 1), Date.UTC(2021, 2)];
/** Their sums are exact in any order. */
const SUMMABLE = [
  VALUE_KINDS.spiky,
  VALUE_KINDS.states,
  (random) => () => (random() < 0.1 ? 'none' : upTo(random, 4000) / 4 - 100),
];

const tried = new Set();
let backend;
let db;
beforeAll(async () => {
  backend = await serve();
  db = backend.database();
});

const byKey = (a, b) => a.time - b.time || a.ord - b.ord || a.series - b.series;
const line = ({ time, metric, value }) => `${time} ${metric} ${Object.is(value, -0) ? '-0' : JSON.stringify(value)}`;

/** Where `isRaw` says that no rollup is used, twins go by their values. */
function figuresOf(readings, size, isRaw = () => false) {
  const numbers = readings.filter(({ metric, value }) => metric !== 'odd' && typeof value === 'number');
  const buckets = groupBy(
    numbers.toSorted((a, b) => byKey(a, b) || (isRaw(a.time) ? a.value - b.value : 0)),
    ({ time, metric }) => `${time - (time % size)} ${metric}`,
  );
  return [...buckets]
    .map(([key, own]) => {
      const values = own.map(({ value }) => value);
      const sum = values.reduce((a, b) => a + b);
      return [key, values.length, Math.min(...values), Math.max(...values), sum, values[0], values.at(-1)].join();
    })
    .sort();
}
const figureLine = ({ time, metric, count, min, max, sum, first, last }) =>
  [`${Number(time)} ${metric}`, count, min, max, sum, first, last].join();

class World {
  /** `expired` ones count only in rollups. */
  model = [];
  taken = new Set();
  /** The corrections that stand, each with the readings that it has removed and added. */
  done = [];
  /** Readings whose rollups have gone too. They still count. */
  dropped = [];

  constructor(random) {
    this.random = random;
  }

  get raw() {
    return this.model.filter(({ expired }) => !expired);
  }

  async newDevice() {
    this.device = (await backend.api.post('/devices', { id: uniqueName('dev') })).id;
    [this.model, this.done, this.dropped] = [[], [], []];
  }

  async write() {
    const { random, device } = this;
    const start = oneOf(random, STARTS) + oneOf(random, [0, upTo(random, 180 * MINUTE)]);
    const count = 1 + upTo(random, oneOf(random, [10, 100, 2500]));
    const readings = ['a', 'b', 'odd']
      .filter(() => random() < 0.8)
      .flatMap((metric) =>
        someReadings(random, count, start, metric === 'odd' ? undefined : SUMMABLE).map((reading) => ({
          ...reading,
          device,
          metric,
          series: 0,
        })),
      )
      // Twins come within one write only; those of two imports are the matter of another test.
      .filter(({ time, ord, metric }) => time < MONTHS[1] + 3 * DAY && !this.taken.has(`${time} ${ord} ${metric}`));
    for (const { time, ord, metric } of readings) this.taken.add(`${time} ${ord} ${metric}`);
    const arriving = random() < 0.3 ? readings.toSorted((a, b) => (a.time % 7) - (b.time % 7)) : readings;
    const size = Math.ceil(arriving.length / oneOf(random, [1, 1, 4, 30]));
    for (let start = 0; start < arriving.length; start += size) {
      await storeChunks(db, arriving.slice(start, start + size));
      if (random() < 0.3) await compactChunks(db);
    }
    this.model = this.model.concat(readings);
  }

  pack() {
    return oneOf(this.random, [compactChunks, rotate, packEverything])(db, () => {});
  }

  async expire() {
    const limit = oneOf(this.random, MONTHS);
    this.hasExpired = true;
    const rollup = this.random() < 0.3 ? 1 : undefined;
    await applyRetention(db, { reading: 1, rollup }, limit + 2 * DAY);
    for (const reading of this.model) if (reading.time < limit) reading.expired = true;
    if (rollup) this.dropped.push(...this.model.filter(({ time }) => time < limit));
    if (rollup) this.model = this.model.filter(({ time }) => time >= limit);
  }

  async delete() {
    const ids = [...new Set(this.model.map(({ series }) => series))];
    await deleteDevice(
      { db, logins: new Logins(db, undefined, new DynamicSecurity()) },
      commandLine('test'),
      this.device,
    );
    expect((await db.query('SELECT FROM block WHERE series_id = ANY ($1)', [ids])).rowCount).toBe(0);
    await this.newDevice();
  }

  get context() {
    return { db, clock: new Clock(), actor: commandLine('test'), progress() {} };
  }

  /** Only retention and a later correction may stand in the way. */
  static async unlessRefused(work, isAllowed) {
    return work.catch((error) => (error.status === 409 && isAllowed(error.message) ? null : Promise.reject(error)));
  }

  async correct() {
    const { random, device } = this;
    const metric = oneOf(random, this.raw)?.metric;
    const [from, to] = [this.someTime(), this.someTime() + 1].sort((a, b) => a - b);
    if (!metric || from === to) return;
    const by = oneOf(random, [-DAY, -MINUTE, 1, 90 * MINUTE, 2 * DAY]);
    const [action, change] = oneOf(random, [
      [{ action: 'delete' }, () => []],
      [{ action: 'shift', by: `${by}ms` }, (one) => ({ ...one, time: one.time + by })],
      metric === 'odd'
        ? [{ action: 'delete' }, () => []]
        : [{ action: 'scale', factor: -2, offset: 0.5 }, (one) => ({ ...one, value: one.value * -2 + 0.5 })],
    ]);
    const isMeant = (one) => one.metric === metric && one.time >= from && one.time < to;
    const removed = this.raw.filter(
      (one) => isMeant(one) && (action.action !== 'scale' || typeof one.value === 'number'),
    );
    const added = removed.flatMap(change);
    const keyOf = ({ time, ord }) => `${time} ${ord} ${metric}`;
    const gone = new Set(removed);
    // Which of two ties comes first is not said where a correction has made them.
    const others = new Set(this.raw.filter((one) => one.metric === metric && !gone.has(one)).map(keyOf));
    if (added.some((one) => (action.action === 'shift' ? this.taken.has(keyOf(one)) : others.has(keyOf(one))))) return;
    const id = await World.unlessRefused(
      correct(this.context, { device, action: { ...action, metric, reason: 'a test' }, from, to }),
      () => this.model.some(({ expired }) => expired),
    );
    if (!id) return;
    expect((await backend.api.get(`/corrections/${id}`)).readings).toBe(removed.length);
    for (const one of added) this.taken.add(keyOf(one));
    this.exchange(removed, added);
    this.done.push({ id, removed, added });
    if (removed.length > 0) tried.add(action.action);
  }

  async undo() {
    const last = this.random() < 0.6 ? this.done.at(-1) : oneOf(this.random, this.done);
    if (!last) return;
    const isAllowed = (message) => (/retention/.test(message) ? this.hasExpired : last !== this.done.at(-1));
    if ((await World.unlessRefused(undo(this.context, last.id), isAllowed)) === null) return;
    this.exchange(last.added, last.removed);
    if (last.removed.length > 0) tried.add('undo');
    this.done = this.done.filter((one) => one !== last);
  }

  exchange(removed, added) {
    const gone = new Set(removed);
    expect(this.raw.filter((one) => gone.has(one))).toHaveLength(removed.length);
    this.model = this.model.filter((one) => !gone.has(one)).concat(added);
  }

  async checkStatistics() {
    const { metrics } = await backend.api.get(`/devices/${this.device}/stats`);
    const latest = await db.query('SELECT metric FROM reporting.latest WHERE device = $1', [this.device]);
    expect(latest.rows.map(({ metric }) => metric).sort()).toEqual(Object.keys(metrics).sort());
    for (const metric of ['a', 'b']) {
      const own = this.model.filter((one) => one.metric === metric).sort(byKey);
      if (own.at(-1)?.expired || this.dropped.length > 0) continue;
      const numbers = own.map(({ value }) => value).filter((value) => typeof value === 'number');
      const [min, max, sum] = [Math.min, Math.max, (a, b) => a + b].map((pick) =>
        numbers.length > 0 ? numbers.reduce((a, b) => pick(a, b)) : null,
      );
      expect(metrics[metric]).toEqual(
        own[0] && {
          ...{ count: own.length, min, max, mean: sum === null ? null : sum / numbers.length, unit: null },
          ...{ latest: own.at(-1).value, latestTime: new Date(own.at(-1).time).toISOString() },
        },
      );
    }
  }

  someTime() {
    return (oneOf(this.random, this.model)?.time ?? 0) + upTo(this.random, 2);
  }

  someRange() {
    const [from, to] = [this.someTime(), this.someTime()].sort((a, b) => a - b);
    return oneOf(this.random, [{ from, to }, { from }, { to }, {}]);
  }

  /** Packing goes on between the pages. */
  async checkPages() {
    const { random, device } = this;
    const { from, to } = this.someRange();
    const order = oneOf(random, ['asc', 'desc']);
    const wanted = this.raw.filter(({ time }) => time >= (from ?? 0) && time < (to ?? 1e15)).sort(byKey);
    if (order === 'desc') wanted.reverse();
    const found = [];
    for (let after, more = true; more; ) {
      const limit = 1 + upTo(random, oneOf(random, [3, 300, 5000]));
      const page = await readReadings(db, { device, order, from, to, after, limit });
      found.push(...page.rows);
      expect(page.rows.length).toBe(Math.min(limit, wanted.length - found.length + page.rows.length));
      more = page.more;
      if (more) after = positionOf(page.rows.at(-1));
      if (random() < 0.03) await this.pack();
    }
    expect(found.map(line).join('\n')).toBe(wanted.map(line).join('\n'));
  }

  async checkFigures() {
    const { from, to } = this.someRange();
    const bucket = oneOf(this.random, Object.keys(SIZES));
    const quarter = SIZES['15m'];
    const isRaw = (time) => {
      const start = time - (time % quarter);
      return bucket === '1m' || start < (from ?? 0) || start + quarter > (to ?? 1e15);
    };
    const counts = ({ time, expired }) => (expired ? !isRaw(time) : time >= (from ?? 0) && time < (to ?? 1e15));
    const query = { from, to, bucket, zone: new Zone('UTC'), limit: 1e5 };
    const { points } = await db.snapshot(async (tx) =>
      readSeries(tx, await seriesOf(tx, [this.device], 'numbers', { metrics: ['a', 'b'] }), query),
    );
    expect(points.map(figureLine).sort()).toEqual(figuresOf(this.model.filter(counts), SIZES[bucket], isRaw));
  }

  async checkViews() {
    const { from = 0, to = Date.now() } = this.someRange();
    const values = [new Date(from), new Date(to), this.device];
    const source = (view) =>
      this.random() < 0.5
        ? `reporting.${view} WHERE time >= $1 AND time < $2 AND device = $3`
        : `reporting.${view}_between($1, $2, $3) WHERE true`;
    const { rows } = await db.query(`SELECT * FROM ${source('readings')}`, values);
    const found = rows.map((row) => line({ ...row, time: Number(row.time), value: row.text ?? row.value }));
    const wanted = this.raw.filter(({ time }) => time >= from && time < to).map(line);
    expect(found.sort().join('\n')).toBe(wanted.sort().join('\n'));
    const quarters = await db.query(`SELECT * FROM ${source('readings_15m')} AND metric <> 'odd'`, values);
    expect(quarters.rows.map(figureLine).sort()).toEqual(
      figuresOf(this.model, SIZES['15m']).filter(
        (one) => Number.parseInt(one, 10) >= from && Number.parseInt(one, 10) < to,
      ),
    );
  }
}

const SEEDS = process.env.MODEL_SEEDS ? range(Number(process.env.MODEL_SEEDS)) : [1, 2];

test.each(SEEDS)('pages, figures, views and statistics equal those of a plain list, with seed %i', async (seed) => {
  const world = new World(seeded(seed + 1000));
  await world.newDevice();
  const weights = { write: 12, pack: 5, correct: 8, undo: 5, expire: 2, delete: 1 };
  const steps = Object.entries(weights).flatMap(([step, weight]) => Array(weight).fill(step));
  await world.write();
  for (const _ of range(30)) {
    await world[oneOf(world.random, steps)]();
    await world.checkPages();
    await world.checkFigures();
    await world.checkViews();
    await world.checkStatistics();
  }
  expect(world.taken.size).toBeGreaterThan(1000);
});

test('those seeds have tried every kind of correction, and undone some', () =>
  expect([...tried]).toEqual(expect.arrayContaining(['delete', 'scale', 'shift', 'undo'])));
