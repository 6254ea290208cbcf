import { uniqueName } from './backend.ts';
import { startReceiver } from './receiver.ts';
import { query } from './services.ts';
import { until } from './wait.ts';

export const iso = (time) => (time === null ? null : new Date(time).toISOString());

export const WARM = { metric: 't', above: 8, clearAt: 6 };
export const MINUTE = 60_000;
const YESTERDAY = Date.now() - 24 * 60 * MINUTE;
export const at = (minute) => YESTERDAY + minute * MINUTE;
export const byMinute = (values, first = 0) => values.map((value, minute) => [at(first + minute), value]);
export const times = (alarms) => alarms.map(({ startedAt, endedAt }) => [startedAt, endedAt]);

export async function addWebhook({ api }) {
  const receiver = await startReceiver();
  const { id, secret } = await api.post('/targets', { id: uniqueName('hook'), type: 'webhook', url: receiver.url });
  /** What it was told, in short, once that is so much. */
  const told = async (count = 0) => {
    await until(() => receiver.requests.length >= count, 60_000);
    return receiver.requests.map(({ body: { type, data } }) => [type, data.startedAt, data.endedAt]);
  };
  return Object.assign(receiver, { id, secret, told });
}

/** A rule with a webhook of its own. */
export async function addRule(backend, rule) {
  const hook = await addWebhook(backend);
  const { id } = await backend.api.post('/alarm-rules', { id: uniqueName('rule'), notify: [hook.id], ...rule });
  const alarms = () => backend.api.all(`/alarms?rule=${id}`);
  /** Its alarms, once all that is stored has been evaluated and told. */
  async function settled() {
    await evaluated(backend, id);
    return until(async () => {
      const all = await alarms();
      return all.every(({ notifications }) => notifications.every(({ status }) => status !== 'pending')) && all;
    });
  }
  return { id, hook, alarms, settled };
}

/** Waits until the evaluator has taken all that is stored so far. Gives the number of a rule's states where it still waits. */
export async function noted({ databaseUrl }, rule?: string) {
  const [{ last }] = await query(databaseUrl(), 'SELECT coalesce(max(id), 0) AS last FROM alarm_outbox');
  await until(async () => (await query(databaseUrl(), 'SELECT FROM alarm_outbox WHERE id <= $1', [last])).length === 0);
  const waiting = `SELECT FROM alarm_state w JOIN alarm_rule r USING (revision) WHERE r.id = coalesce($1, r.id) AND (w.state -> 'waiting' <> '[]' OR w.state ?| '{unproven,ahead}')`;
  return (await query(databaseUrl(), waiting, [rule])).length;
}

export const evaluated = (backend, rule?: string) => until(async () => (await noted(backend, rule)) === 0, 120_000);

/** A direct device. `post` takes pairs of a time and a value of the metric `t`. */
export async function addDevice({ api }) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const post = (...readings) =>
    api.post(
      `/devices/${id}/readings`,
      readings.map(([time, t]) => ({ time, values: { t } })),
    );
  return { id, post };
}

/** A direct device with a rule of its own. */
export async function watchedDevice(backend, rule) {
  const device = await addDevice(backend);
  return { device: device.id, post: device.post, ...(await addRule(backend, { device: device.id, ...rule })) };
}
