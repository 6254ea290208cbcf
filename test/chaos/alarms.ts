// Works out the alarms anew from the stored readings, and compares. It shares no code with the product.
import { addWebhook, evaluated } from '../support/alarms.ts';
import { range, seeded, until } from '../support/wait.ts';

const [ABOVE, CLEAR_AT, FOR_MS] = [60, 40, 350];
const SETTLE_MS = 400_000;

/** Values that stay low, between the levels or high, each for 1 to 12 steps. */
export function waves(seed: number) {
  const random = seeded(seed);
  let queued = [];
  return () => {
    if (queued.length === 0) {
      const base = [10, 10, 45, 70, 70][Math.floor(random() * 5)];
      queued = range(1 + Math.floor(random() * 12)).map(() => base + Math.floor(random() * 15));
    }
    return queued.pop();
  };
}

/** A webhook that fails now and then, and rules on each gateway's freezer and on a direct device. */
export async function startAlarms(backend, gateways, direct: string, seed: number) {
  const [hook, random] = [await addWebhook(backend), seeded(seed)];
  hook.answer = (response) => response.writeHead(random() < 0.02 ? 503 : 200).end();
  const levels = { above: ABOVE, clearAt: CLEAR_AT, notify: [hook.id] };
  const rules = [
    ...gateways.map(({ id }) => ({ id, device: `${id}.freezer`, metric: 'moisture', ...levels, for: `${FOR_MS}ms` })),
    { id: direct, device: direct, metric: 'wave', ...levels },
  ];
  const silences = [...gateways.map(({ id }) => `${id}.freezer`), direct].map((device, n) => ({
    id: `silence-${n}`,
    device,
    silent: true,
    for: '5m',
  }));
  for (const rule of [...rules, ...silences]) await backend.api.post('/alarm-rules', rule);
  return { hook, rules };
}

function excursions(readings, forMs: number) {
  const found = [];
  let open;
  for (const { time, value } of readings) {
    const lasted = open && Date.parse(time) - Date.parse(open.startedAt) >= forMs;
    if (open && value <= (lasted ? CLEAR_AT : ABOVE)) {
      if (lasted) found.push({ ...open, endedAt: time });
      open = undefined;
    } else if (open) open.worst = Math.max(open.worst, value);
    else if (value > ABOVE) open = { startedAt: time, endedAt: null, worst: value };
  }
  return open ? [...found, open] : found;
}

const keyOf = ({ startedAt, endedAt, worst }) => `${startedAt} to ${endedAt}, worst ${worst}`;

function surplus(keys: string[], others: string[]) {
  const left = [...others];
  return keys.filter((key) => !left.includes(key) || !left.splice(left.indexOf(key), 1));
}

/** Each alarm must be told as past, or as raised and then as ended, under one id each. Gives how many were told other times. */
function checkTelling(device, alarms, requests, problems: string[]) {
  const messages = [...new Map(requests.map(({ headers, body }) => [headers['webhook-id'], body])).values()];
  let corrected = 0;
  for (const { id, active, startedAt, endedAt } of alarms) {
    const own = messages.filter(({ data }) => data.id === id);
    const told = own.map(({ type }) => type).join();
    if (!(active ? ['alarm.raised'] : ['alarm.past', 'alarm.raised,alarm.ended']).includes(told))
      problems.push(`${device}: the alarm of ${startedAt} was told as "${told}"`);
    else if (own.some(({ data }) => data.startedAt !== startedAt) || own.at(-1).data.endedAt !== endedAt) corrected++;
  }
  const known = new Set(alarms.map(({ id }) => id));
  if (messages.some(({ data }) => data.device === device && !known.has(data.id)))
    problems.push(`${device}: an alarm was told that is not stored`);
  return corrected;
}

export async function checkAlarms(backend, { hook, rules }, isUndone, problems: string[]) {
  const { api } = backend;
  const outcome = { alarms: 0, past: 0, toldOtherTimes: 0 };
  await evaluated(backend);
  await until(async () => (await api.get(`/targets/${hook.id}`)).pending === 0, SETTLE_MS);
  for (const { id, device, metric, for: lasting = '0' } of rules) {
    const readings = await api.all(`/devices/${device}/readings?metric=${metric}&limit=10000`);
    const alarms = await api.all(`/alarms?rule=${id}`);
    const [due, raised] = [excursions(readings, Number.parseInt(lasting, 10)), alarms].map((list) => list.map(keyOf));
    const [missed, invented] = [surplus(due, raised), surplus(raised, due)];
    if (missed.length > 0) problems.push(`${device}: ${missed.length} alarms missed, such as ${missed[0]}`);
    if (invented.length > 0) problems.push(`${device}: ${invented.length} alarms invented, such as ${invented[0]}`);
    outcome.alarms += alarms.length;
    outcome.past += alarms.filter(({ past }) => past).length;
    // What a rollback has undone is found and told anew.
    const known = new Set(alarms.flatMap(({ notifications }) => notifications.map(({ id }) => id)));
    const requests = hook.requests.filter(
      ({ headers, body }) => known.has(headers['webhook-id']) || !isUndone(Date.parse(body.timestamp)),
    );
    outcome.toldOtherTimes += checkTelling(device, alarms, requests, problems);
  }
  for (const { rule, kind, startedAt } of await api.all('/alarms'))
    if (rule.startsWith('silence'))
      problems.push(`${rule}: an alarm for being ${kind} since ${startedAt} was invented`);
  return outcome;
}
