// Debian's VictoriaMetrics, with its default settings but for the retention.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '../test/support/cleanup.ts';
import { Child, freePort } from '../test/support/processes.ts';
import { range, until } from '../test/support/wait.ts';
import { mustEqual, timed } from './measuring.ts';

const bytesUnder = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((total, entry) => total + statSync(join(entry.parentPath, entry.name)).size, 0);

export async function startVictoria() {
  const [folder, address] = [scratch(), `127.0.0.1:${await freePort()}`];
  const flags = [`-storageDataPath=${folder}`, `-httpListenAddr=${address}`, '-retentionPeriod=100y'];
  const child = new Child(['victoria-metrics', ...flags]);
  const ask = async (path, body?) => {
    const response = await fetch(`http://${address}${path}`, { method: body ? 'POST' : 'GET', body });
    if (!response.ok) throw new Error(`VictoriaMetrics answered ${path} with ${response.status}`);
    return response.text();
  };
  await child.ready(() => ask('/health').catch(() => false));
  const figure = async (name) =>
    [...(await ask('/metrics')).matchAll(new RegExp(`^${name}\\S* (\\S+)$`, 'gm'))].reduce(
      (total, [, value]) => total + Number(value),
      0,
    );
  const added = () => figure('vm_rows_added_to_storage_total');
  const flush = (count) => until(async () => (await added()) >= count).then(() => ask('/internal/force_flush'));
  const exported = async () =>
    (await ask('/api/v1/export?match[]={__name__!=""}&start=0'))
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));

  return {
    stop: () => child.stop(),

    /** Each sender posts its bodies of line protocol in turn. The clock runs until they can be queried. */
    async rateOf({ senders, readings, sum }) {
      const sumOf = async () => (await exported()).flatMap(({ values }) => values).reduce((a, b) => a + b, 0);
      const [before, sumBefore] = [await added(), await sumOf()];
      const send = async (bodies) => {
        for (const body of bodies) await ask('/write?precision=ms', body);
      };
      const ms = await timed(() => Promise.all(senders.map(send)).then(() => flush(before + readings)));
      await until(async () => (await sumOf()) - sumBefore === sum);
      return Math.round((readings / ms) * 1000);
    },

    /** The same for bodies that several senders have in common, and more readings than can be exported. */
    async rateOfMany(senders: number, bodies: Buffer[], readings: number) {
      const before = await added();
      const send = async (sender) => {
        for (const body of bodies) await ask(`/write?precision=ms&extra_label=hub=${sender}`, body);
      };
      const ms = await timed(() => Promise.all(range(senders).map(send)).then(() => flush(before + readings)));
      mustEqual("VictoriaMetrics's readings", (await added()) - before, readings);
      return Math.round((readings / ms) * 1000);
    },

    /** Its data and index after a full merge, and the share of values that come back as others. */
    async sizeOf(series: { times: number[]; values: number[] }[]) {
      const count = series.reduce((total, { times }) => total + times.length, 0);
      for (const [n, { times, values }] of series.entries())
        await ask('/api/v1/import', JSON.stringify({ metric: { __name__: `s${n}` }, timestamps: times, values }));
      await flush(count);
      await until(async () => (await exported()).length === series.length);
      await ask('/internal/force_merge');
      await child.says(/forced merge for partition_prefix="" has been successfully finished/);
      let [changed, found] = [0, 0];
      for (const { metric, timestamps, values } of await exported()) {
        const own = series[Number(metric.__name__.slice(1))];
        const given = new Set(range(own.times.length).map((n) => `${own.times[n]} ${own.values[n]}`));
        changed += values.filter((value, n) => !given.has(`${timestamps[n]} ${value}`)).length;
        found += values.length;
      }
      mustEqual("VictoriaMetrics's readings", found, count);
      await child.stop();
      return { bytes: bytesUnder(join(folder, 'data')) + bytesUnder(join(folder, 'indexdb')), count, changed };
    },
  };
}
