import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp, cleanupMark } from '../support/cleanup.ts';
import { range, seeded, until } from '../support/wait.ts';
import { checkAlarms, startAlarms, waves } from './alarms.ts';
import { check } from './checker.ts';
import { startControl } from './control.ts';
import { startCorrections } from './corrections.ts';
import { startDirectDevices } from './direct-devices.ts';
import { RECOVERY_LIMIT_MS, startCommands, startGateway } from './fleet.ts';
import { ROLLBACKS } from './rollbacks.ts';
import { rubbishSource } from './rubbish-source.ts';
import { cliWith } from './sabotage.ts';
import { SETUPS } from './setups.ts';

const GATEWAYS = 3;
const LONGEST_FAULT_MS = 3000;

interface Plan {
  setup: keyof typeof SETUPS;
  seed: number;
  /** How many to draw, or which to cause, with undefined for one that is drawn. */
  faults: number | (string | undefined)[];
  sabotage?: string;
  log?(line: string): void;
}

async function underFaults({ setup, seed, faults: wanted, sabotage, log = () => {} }: Plan) {
  const { backend, faults: ofBackend, processes, forgetful } = await SETUPS[setup](cliWith(sabotage));
  const { api } = backend;
  const gateways = await Promise.all(
    range(GATEWAYS).map((n) => startGateway(backend, n === GATEWAYS - 1, seed + 10 + n)),
  );
  const stopCommands = startCommands(api, gateways, seeded(seed + 1));
  const problems = [];
  const [direct, rubbish] = [
    await startDirectDevices(backend, waves(seed + 2)),
    await rubbishSource(backend, seed, problems),
  ];
  const rules = await startAlarms(backend, gateways, direct.devices[0].id, seed + 3);
  const control = await startControl(backend, gateways[0]);
  const corrections = await startCorrections(backend, 'posting', seeded(seed + 4));
  for (const { warm } of [...gateways, direct]) warm();
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];

  const caused = {};
  /** The times in which the backend was told things that a rollback has undone. */
  const undone = [];
  const isUndone = (time) => undone.some(([from, to]) => from <= time && time <= to);
  for (const turn of range(typeof wanted === 'number' ? wanted : wanted.length)) {
    const faults = { ...ofBackend, ...pick(gateways).faults, 'a source sends rubbish': rubbish };
    const name = wanted[turn] ?? pick(Object.keys(faults));
    // The next fault often strikes while the system is still recovering from this one.
    const [holdMs, restMs] = wanted[turn]
      ? [LONGEST_FAULT_MS, 0]
      : [random() * LONGEST_FAULT_MS, random() ** 2 * 2 * LONGEST_FAULT_MS];
    log(`${setup} ${turn + 1}: ${name}`);
    caused[name] = (caused[name] ?? 0) + 1;
    const resume = forgetful.includes(name) ? await direct.shelter() : undefined;
    const isRollback = ROLLBACKS.includes(name);
    // A backlog at the broker would be lost with earlier times than the gap's.
    if (isRollback) await (await direct.shelter())();
    const from = Date.now();
    const mend = await faults[name]();
    // What an agent has sent in an earlier run has to come again too.
    if (isRollback)
      await sleep(holdMs)
        .then(pick(gateways).faults['agent killed'])
        .then((start) => start());
    await sleep(holdMs);
    await Promise.resolve(mend()).catch((cause) => {
      throw new Error(
        `no recovery from "${name}":\n${processes.map(({ child }) => child.stderr.slice(-2000)).join('\n')}`,
        { cause },
      );
    });
    if (isRollback) undone.push([from, Date.now()]);
    await resume?.();
    await sleep(restMs);
  }

  const coolings = gateways.map(({ silence }) => silence());
  const accepted = await stopCommands();
  await corrections.stop();
  const children = [...processes.map(({ child }) => child), ...gateways.map(({ agent }) => agent)];
  try {
    await control.stop();
    await direct.settle();
    await api.until(
      '/commands?status=queued&status=sent&status=acknowledged',
      ({ items }) => items.length === 0,
      RECOVERY_LIMIT_MS,
    );
    // A last command shows that each gateway is back.
    let ticks = 2 ** 30;
    for (const { id } of gateways)
      await until(
        async () => (await api.command(`${id}.motor`, 'forward', { ticks: ticks++ })).status === 'succeeded',
        RECOVERY_LIMIT_MS,
      );
    for (const { id } of gateways)
      await api.until(`/devices/${id}.freezer`, ({ latest }) => latest.moisture.value === 1, RECOVERY_LIMIT_MS);
    for (const { id } of gateways)
      await api.until(`/gateways/${id}/config`, ({ state }) => ['none', 'applied'].includes(state), RECOVERY_LIMIT_MS);
    for (const stop of coolings) stop();
    await Promise.all(gateways.map(({ resent }) => resent()));
    await Promise.all(gateways.map(({ spoolShows }) => spoolShows(({ records }) => records === 0)));
  } catch (error) {
    problems.push(`it did not recover: ${error.message}`);
    for (const { command, stderr } of children) log(`${command.slice(2).join(' ')}:\n${stderr.slice(-2000)}`);
  }
  for (const child of children)
    if (!child.running) problems.push(`${child.command.slice(2).join(' ')} died: ${child.stderr.slice(-2000)}`);
  const alarms = await checkAlarms(backend, rules, isUndone, problems);
  const commanded = await control.check(isUndone, problems);
  const corrected = await corrections.check(isUndone, problems);
  await Promise.all(gateways.map(({ agent }) => agent.stop()));
  const outcome = await check(
    backend.databaseUrl(),
    api,
    gateways,
    direct.devices,
    accepted.filter(({ at }) => !isUndone(at)).map(({ id }) => id),
    undone.length,
  );
  return {
    setup,
    seed,
    faults: caused,
    ...alarms,
    ...commanded,
    ...corrected,
    ...outcome,
    problems: [...problems, ...outcome.problems],
  };
}

export async function runChaos(plan: Plan) {
  const mark = cleanupMark();
  try {
    return await underFaults(plan);
  } finally {
    await cleanUp(mark);
  }
}
