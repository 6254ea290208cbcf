// Corrects, imports and undoes all the time. In the end the readings must be what the listed corrections make of them.
import { setTimeout as sleep } from 'node:timers/promises';
import { defer } from '../support/cleanup.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';
import { RECOVERY_LIMIT_MS } from './fleet.ts';

const DEVICE = 'corrected';
const START = Date.UTC(2025, 0, 31, 12);
const READINGS = 45_000;
const PAUSE_MS = 1500;

const csvOf = (readings) => `time,m\n${readings.map((reading) => reading.join()).join('\n')}`;
/** An import says in its reason what it holds: so many readings, two seconds apart, from a time on. */
function fileOf(reason: string) {
  const [from, count, first] = reason.split(' ').map(Number);
  return range(count).map((n) => [from + 2000 * n, first + n]);
}

function replay(corrections) {
  let all = [];
  for (const { action, reason, from, to, offset, by } of corrections.filter(({ undoneAt }) => !undoneAt)) {
    const [start, end] = [Date.parse(from), Date.parse(to)];
    if (action === 'import') {
      const file = new Map(fileOf(reason));
      all = all.filter(([time]) => !file.has(time)).concat([...file]);
    } else
      all = all.flatMap(([time, value]) => {
        if (time < start || time >= end) return [[time, value]];
        return { delete: [], scale: [[time, offset - value]], shift: [[time + Number.parseInt(by, 10), value]] }[
          action
        ];
      });
  }
  return all;
}

const textOf = (readings) =>
  readings
    .map((reading) => reading.join())
    .sort()
    .join(' ');

/** `live` is a device that goes on sending `m`. */
export async function startCorrections({ api, databaseUrl }, live: string, random: () => number) {
  const upTo = (limit) => Math.floor(random() * limit);
  const upload = (reason) =>
    api.post(`/devices/${DEVICE}/import?create=true&replace=true&reason=${reason}`, csvOf(fileOf(reason)));
  await upload(`${START} ${READINGS} 0`);
  const inputs = { [DEVICE]: 'history', [live]: 'live' };
  for (const [device, metric] of Object.entries(inputs))
    await until(() =>
      api.post('/calculations', {
        device: 'doubled',
        metric,
        inputs: { a: { device, metric: 'm' } },
        expression: '2 * a',
      }),
    );

  const [answered, state] = [[], { stopped: false, turn: 0 }];
  async function act() {
    const [from, dice, at] = [START + 2000 * upTo(READINGS), random(), Date.now()];
    const standing = (await api.all(`/devices/${DEVICE}/corrections`)).filter(({ undoneAt }) => !undoneAt).slice(1);
    if (standing.length > 0 && dice < 0.4) {
      const { id, createdAt } = await api.post(
        `/corrections/${standing.at(random() < 0.7 ? -1 : upTo(standing.length)).id}/undo`,
      );
      return answered.push({ at, answeredAt: Date.now(), id, createdAt, undone: true });
    }
    if (dice > 0.9) return upload(`${from} ${1 + upTo(5000)} ${1e6 * ++state.turn}`);
    const [action, length] = [
      [{ action: 'delete' }, 3000],
      [{ action: 'scale', factor: -1, offset: 1 + upTo(9) }, READINGS],
      [{ action: 'shift', by: `${1 + upTo(999)}ms` }, READINGS],
    ][upTo(3)];
    const asked = { ...action, metric: 'm', from, to: from + 2000 * (1 + upTo(length)), reason: 'chaos' };
    const { id, createdAt } = await api.post(`/devices/${DEVICE}/corrections`, asked);
    return answered.push({ at, answeredAt: Date.now(), id, createdAt, undone: false });
  }
  defer(() => Object.assign(state, { stopped: true }));
  const acting = (async () => {
    for (; !state.stopped; await sleep(random() * PAUSE_MS)) await act().catch(() => {});
  })();

  const stored = async (device, metric) =>
    (
      await query(databaseUrl(), 'SELECT time, value FROM reporting.readings WHERE device = $1 AND metric = $2', [
        device,
        metric,
      ])
    ).map(({ time, value }) => [time.getTime(), value]);
  /** Where an input has several values at one time, any of them may be its last. */
  async function isComputed(device, metric) {
    const [given, results] = [await stored(device, 'm'), await stored('doubled', metric)];
    const possible = new Set(given.map(([time, value]) => `${time} ${2 * value}`));
    const times = new Set(given.map(([time]) => time));
    return (
      results.length === times.size &&
      results.every((result) => times.delete(result[0]) && possible.has(result.join(' ')))
    );
  }

  return {
    async stop() {
      state.stopped = true;
      await acting;
    },
    async check(isUndone: (time: number) => boolean, problems: string[]) {
      const listed = await api.all(`/devices/${DEVICE}/corrections`);
      const wanted = replay(listed);
      if (textOf(await stored(DEVICE, 'm')) !== textOf(wanted))
        problems.push('the corrected readings are not what the corrections give');
      const { count, mean } = (await api.get(`/devices/${DEVICE}/stats`)).metrics.m;
      if (count !== wanted.length || mean !== wanted.reduce((sum, [, value]) => sum + value, 0) / count)
        problems.push(`the statistics of the corrected readings are wrong: ${count} with the mean ${mean}`);
      for (const { at, id, createdAt, undone } of answered.filter(
        (one) => !isUndone(one.at) && !isUndone(one.answeredAt),
      ))
        if (!listed.some((one) => one.id === id && one.createdAt === createdAt && (one.undoneAt || !undone)))
          problems.push(`correction ${id} was ${undone ? 'undone' : 'made'} at ${at}, and is not`);
      for (const [device, metric] of Object.entries(inputs))
        await until(() => sleep(500).then(() => isComputed(device, metric)), RECOVERY_LIMIT_MS).catch(() =>
          problems.push(`the calculation from ${device} has not followed it`),
        );
      return { corrections: listed.length, undone: listed.filter(({ undoneAt }) => undoneAt).length };
    },
  };
}
