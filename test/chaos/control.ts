// Simulated firmware that is commanded by hand and by a rule, and a device on a schedule. Each keeps its own account.
import { setTimeout as sleep } from 'node:timers/promises';
import { directDevice } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';
import { until } from '../support/wait.ts';
import { MAY_HAVE_RUN } from './checker.ts';
import { RECOVERY_LIMIT_MS } from './fleet.ts';

const RECONNECTING = { reconnectPeriod: 100, reconnectOnConnackError: true };
const [EVERY_MS, TTL_MS] = [2000, 4000];
const OPEN = ['queued', 'sent', 'acknowledged'];

/** Each set point is new, so that the device can tell which command it was. Every seventh is refused. */
function setByHand(api, thermostat) {
  let stopped = false;
  defer(() => {
    stopped = true;
  });
  const sending = (async () => {
    for (let value = 1; !stopped; value++, await sleep(400)) {
      const params = { metric: `Thermostat${value % 7 ? 0 : 1}.TempTargetSet`, value };
      await api.request('POST', `${thermostat.path}/commands`, { name: 'set', params, ttl: 5 }).catch(() => {});
    }
  })();
  return () => {
    stopped = true;
    return sending;
  };
}

/** By a command's expiry, the device knows which of the schedule's times it is for. */
async function startScheduled(backend) {
  const [device, idsAt] = [await directDevice(backend, RECONNECTING), new Map()];
  device.client.on('message', (_, payload) => {
    const { id, expiresAt } = JSON.parse(payload);
    idsAt.set(expiresAt - TTL_MS, (idsAt.get(expiresAt - TTL_MS) ?? new Set()).add(id));
    device.publish('results', { id, status: 'succeeded' }).catch(() => {});
  });
  await device.client.subscribeAsync(device.topic('commands'), { qos: 1 });
  const command = { device: device.id, name: 'tick', ttl: TTL_MS / 1000 };
  const { next } = await backend.api.post('/schedules', {
    id: 'ticks',
    cron: `*/${EVERY_MS / 1000} * * * * *`,
    command,
  });
  return { id: device.id, idsAt, from: Date.parse(next[0]) };
}

async function checkSchedule(api, { id, idsAt, from }, to, problems) {
  for (const [time, ids] of idsAt)
    if (ids.size > 1) problems.push(`the schedule ran ${ids.size} times for ${new Date(time).toISOString()}`);
  for (const { id: command, at, status } of await api.all(`/devices/${id}/commands`)) {
    const runs = Number(idsAt.get(Date.parse(at))?.has(command) ?? 0);
    if (!MAY_HAVE_RUN[status]?.includes(runs))
      problems.push(`scheduled command ${command} is ${status}, and ran ${runs} times`);
  }
  const runs = await api.all('/schedules/ticks/runs');
  const spans = runs.map(({ time, reason }) => [time, /until (\S+)/.exec(reason)?.[1] ?? time].map(Date.parse));
  for (let time = from; time <= to; time += EVERY_MS)
    if (!spans.some(([first, last]) => first <= time && time <= last))
      problems.push(`the schedule has no record of ${new Date(time).toISOString()}`);
  for (const { time, status } of runs)
    if (status === 'missed' && idsAt.has(Date.parse(time)))
      problems.push(`the schedule calls ${time} missed, and ran then`);
  return runs.filter(({ status }) => status === 'ran').length;
}

async function checkByHand(api, { path, got }, problems) {
  const commands = await api.all(`${path}/commands`);
  if (new Set(got).size < got.length) problems.push('firmware got a command twice');
  for (const { id, status, params } of commands) {
    const runs = got.filter((line) => line === `TempTargetSet1 ${params.value}`).length;
    if (!MAY_HAVE_RUN[status]?.includes(runs))
      problems.push(`firmware's command ${id} is ${status}, and ran ${runs} times`);
  }
  return commands.filter(({ status }) => status === 'succeeded').length;
}

const isSubsequence = (part, whole) =>
  whole.reduce((found, item) => found + Number(item === part[found]), 0) === part.length;

async function checkRule(api, rule, relay, isUndone, problems) {
  const commands = await api.all(`${relay.path}/commands?order=asc`);
  const [alarms, gaps] = [
    await api.all(`/alarms?rule=${rule}`),
    (await api.all('/gaps')).filter(({ gateway }) => !gateway),
  ];
  for (const { past, active, startedAt, commands: own } of alarms) {
    const events = own.map(({ event }) => event).join();
    if (events !== (past ? '' : active ? 'raised' : 'raised,ended'))
      problems.push(`the alarm of ${startedAt} has commanded as "${events}"`);
    const raisesAt = Date.parse(startedAt) + 1000;
    const wasLost = gaps.some(
      ({ reason, from, to }) => reason === 'restored' && from < startedAt && raisesAt < Date.parse(to),
    );
    if (wasLost && own[0]?.id) problems.push(`the alarm of ${startedAt} has commanded again after a rollback`);
  }
  const called = new Set(alarms.flatMap(({ commands }) => commands.map(({ id }) => id)));
  if (commands.some(({ id }) => !called.has(id))) problems.push('the rule has sent a command that no alarm called for');
  const linesOf = (...statuses) =>
    commands.flatMap(({ status, params }) => (statuses.includes(status) ? `POWER ${params.value ? 'ON' : 'OFF'}` : []));
  const [kept, succeeded] = [relay.got.filter((_, n) => !isUndone(relay.gotAt[n])), linesOf('succeeded')];
  if (!isSubsequence(kept, linesOf('succeeded', 'unknown', ...OPEN)))
    problems.push("the relay was switched more often than by the rule's commands, or in another order");
  if (!isSubsequence(succeeded, relay.got)) problems.push("the relay did not get a rule's command that has succeeded");
  return succeeded.length;
}

/** The gateway's rule has its name, and has raised no alarm so far. */
export async function startControl(backend, { id: rule, overheat }) {
  const { api } = backend;
  const [thermostat, relay] = [await tasmotaPlug(backend, RECONNECTING), await tasmotaPlug(backend, RECONNECTING)];
  const [onRaise, onClear] = [1, 0].map((value) => ({ device: relay.id, ...setPower(value), ttl: 5 }));
  await api.patch(`/alarm-rules/${rule}`, { onRaise, onClear });
  // Most of the later alarms are over before they are seen, and a short run might have no other.
  await until(() => {
    overheat();
    return relay.got[0];
  });
  const [scheduled, stopSetting] = [await startScheduled(backend), setByHand(api, thermostat)];
  let to;
  return {
    async stop() {
      await stopSetting();
      to = Date.now();
      const isPast = ({ lastRun }) => Date.parse(lastRun?.time) > to && Date.parse(lastRun.time) < Date.now();
      await api.until('/schedules/ticks', isPast, RECOVERY_LIMIT_MS);
      await until(() => api.patch('/schedules/ticks', { enabled: false }));
    },
    check: async (isUndone, problems) => ({
      firmwareCommands: await checkByHand(api, thermostat, problems),
      scheduleRuns: await checkSchedule(api, scheduled, to, problems),
      ruleCommands: await checkRule(api, rule, relay, isUndone, problems),
    }),
  };
}
