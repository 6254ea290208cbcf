import { expect } from 'vitest';
import { addRule } from '../support/alarms.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { range, until } from '../support/wait.ts';

const FOR_MS = 6000;

/** A gateway with three devices goes away, is missed, and comes back without them. */
export async function afterPowerCut(backend) {
  const { id, send, publish } = await plainGateway(backend);
  const status = () =>
    publish('status', {
      v: 1,
      online: true,
      stream: 's',
      spool: { records: 0, bytes: 0, oldest: null },
      pace: { quiet: 60_000, readings: 0, counters: 0 },
    });
  const report = (seq) =>
    send(
      seq,
      range(3).map((n) => [Date.now(), `d${n}`, 't', 1]),
    );
  const { hook, alarms } = await addRule(backend, { gateway: id, silent: true, for: `${FOR_MS}ms` });
  await status();
  await backend.api.until(`/gateways/${id}`, ({ online }) => online);
  await report(0);
  await publish('status', { v: 1, online: false, stream: 's' });
  await hook.told(1);
  const [{ raisedAt: away }] = await alarms();
  await status();
  await hook.told(2);
  return { hook, alarms, status, report, away };
}

/** The devices stay away. `meanwhile` happens once the gateway is back. */
export async function expectTimeAfterPowerCut(backend, meanwhile = async () => {}) {
  const { hook, alarms, status, away } = await afterPowerCut(backend);
  await meanwhile();
  await until(() => status().then(() => hook.requests.length === 5));
  const found = await alarms();
  const missed = found.filter(({ kind }) => kind === 'silent').map(({ raisedAt }) => Date.parse(raisedAt));
  expect([found.length, missed.length]).toEqual([4, 3]);
  expect(Math.min(...missed)).toBeGreaterThanOrEqual(Date.parse(away) + FOR_MS);
}
