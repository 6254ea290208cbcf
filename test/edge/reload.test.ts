import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { DsmrMeter } from '../../edge/simulated/dsmr-meter.ts';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { addGateway, onTcp, serve } from '../support/backend.ts';
import { freePort } from '../support/processes.ts';
import { busyCounter, RawDevice } from '../support/raw-device.ts';
import { until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** Gives what the agent logs of it. */
async function hangUp(agent) {
  agent.stderr = '';
  agent.process.kill('SIGHUP');
  await agent.says(/reloaded/);
  return agent.stderr;
}
const linkNames = ({ links }) => links.map(({ name }) => name).join();

async function soil(calibrationMs, link = {}) {
  const board = new SoilBoard({ calibrationMs });
  const entry = {
    driver: 'telegram',
    tcp: await onTcp(board),
    devices: [{ name: 'soil', calibrationTime: `${calibrationMs + 200}ms` }],
    ...link,
  };
  const gateway = await addGateway(backend, [entry]);
  const agent = await gateway.start();
  await api.until(`/devices/${gateway.id}.soil`, ({ driver }) => driver);
  const send = (name) => api.post(`/devices/${gateway.id}.soil/commands`, { name });
  return { board, entry, gateway, agent, send };
}
const reaches = ({ id }, wanted) => api.until(`/commands/${id}`, ({ status }) => status === wanted);
const endOf = ({ id }) => api.get(`/commands/${id}?wait=40`);

describe.concurrent('a reload', () => {
  test('starts, restarts and stops links, and the one that stays loses no byte', async () => {
    const counter = await busyCounter();
    const meter = { tcp: await onTcp(new DsmrMeter()), devices: [{ name: 'meter', profile: 'dsmr' }] };
    const gateway = await addGateway(backend, [counter.link]);
    const agent = gateway.spawn();
    await agent.says(/is open/);

    gateway.write([meter, counter.link]);
    expect(await hangUp(agent)).toContain('reloaded: started meter"');
    await api.until(`/devices/${gateway.id}.meter`, ({ latest }) => latest.gas);
    gateway.write([
      counter.link,
      { ...meter, devices: [{ ...meter.devices[0], metrics: { 'voltage-l1': { offset: 1000 } } }] },
    ]);
    expect(await hangUp(agent)).toContain('reloaded: restarted meter"');
    await api.until(`/devices/${gateway.id}.meter`, ({ latest }) => latest['voltage-l1'].value > 1000);

    gateway.write('  - driver: telegram\n    tpc: {}\n');
    expect(await hangUp(agent)).toMatch(/not reloaded.*edge.yaml, line 6: links\[0\].tpc: unknown key/);
    rmSync(gateway.file);
    expect(await hangUp(agent)).toMatch(/not reloaded.*there is no such file/);
    expect(linkNames(await api.get(`/gateways/${gateway.id}`))).toBe('counter,meter');

    // The order of its keys is no change.
    gateway.write([Object.fromEntries(Object.entries(counter.link).reverse())]);
    expect(await hangUp(agent)).toContain('reloaded: stopped meter"');
    await api.until(`/gateways/${gateway.id}`, (found) => linkNames(found) === 'counter');
    const said = counter.end();
    await api.until(`/devices/${gateway.id}.counter`, ({ latest }) => latest.moisture.value === said.at(-1));
    expect([await api.values(`${gateway.id}.counter`), counter.connections()]).toEqual([said, 1]);
    expect(await agent.stop()).toBe(0);
  });

  test('takes a renewed password, and names what needs a restart', async () => {
    const counter = await busyCounter();
    const gateway = await addGateway(backend, [counter.link]);
    const agent = gateway.spawn();
    await api.until(`/devices/${gateway.id}.counter`, ({ latest }) => latest.moisture);
    await api.ok('DELETE', `/gateways/${gateway.id}/password`);
    await agent.says(/refused the login/);
    const { password } = await api.post(`/gateways/${gateway.id}/password`);
    const text = readFileSync(gateway.file, 'utf8');
    writeFileSync(gateway.file, text.replace(gateway.password, password).replace('spool: {}', 'spool: { dir: other }'));
    expect(await hangUp(agent)).toContain('the change of spool needs a restart');
    const said = counter.end();
    await api.until(`/devices/${gateway.id}.counter`, ({ latest }) => latest.moisture.value === said.at(-1));
    expect([await api.values(`${gateway.id}.counter`), counter.connections()]).toEqual([said, 1]);
  });

  test.each(['mjs', 'cjs'])('reads a changed profile and .%s module, whose old timers report no more', async (type) => {
    const line = new RawDevice();
    const gateway = await addGateway(backend, [
      { tcp: await onTcp(line), devices: [{ name: 'lines', profile: './mine.yaml' }] },
      { driver: `./mine.${type}`, tcp: await onTcp(new RawDevice()), devices: [{ name: 'timed' }] },
    ]);
    const writeBoth = (n) => {
      const profile = `driver: custom\nframing: { end: "\\n" }\nmetrics:\n  n: { column: 0, scale: ${n} }\n`;
      writeFileSync(join(gateway.folder, 'mine.yaml'), profile);
      writeFileSync(
        join(gateway.folder, `mine.${type}`),
        `${type === 'mjs' ? 'export default' : 'module.exports ='} { framing: () => ({ maxLength: 1, scan() {} }),
          attach({ devices: [device] }) { setInterval(() => device.reading('n', ${n}), 50); } };`,
      );
    };
    writeBoth(1);
    const agent = gateway.spawn();
    await api.until(`/devices/${gateway.id}.timed`, ({ latest }) => latest.n);
    expect(await hangUp(agent)).toContain('no link has changed');
    writeBoth(2);
    expect(await hangUp(agent)).toContain('restarted lines, timed');
    await agent.says(/link lines: .* is open/);
    line.say('21\n');
    await api.until(`/devices/${gateway.id}.lines`, ({ latest }) => latest.n?.value === 42);
    const values = await until(async () => {
      const stored = await api.values(`${gateway.id}.timed`);
      return stored.filter((value) => value === 2).length > 5 && stored;
    });
    expect(values).toEqual(values.toSorted());
  });
});

describe.concurrent('a command on a link that changes', () => {
  test('is let finish', async () => {
    const { board, entry, gateway, agent, send } = await soil(2500);
    const command = await reaches(await send('calibrate'), 'acknowledged');
    gateway.write([{ ...entry, retries: 5 }]);
    await agent.reload();
    expect([(await endOf(command)).status, board.executions.get('calibrate')]).toEqual(['succeeded', 1]);
  });

  test('is unknown if it takes too long for that, and is not run again', async () => {
    const { board, entry, gateway, agent, send } = await soil(18_000);
    const command = await reaches(await send('calibrate'), 'acknowledged');
    gateway.write([{ ...entry, retries: 5 }]);
    await agent.reload();
    expect(await endOf(command)).toMatchObject({ status: 'unknown', error: { code: 'LINK_CLOSED' } });
    await until(async () => (await endOf(await send('status'))).status === 'succeeded');
    expect(board.executions.get('calibrate')).toBe(1);
  });

  test("is unknown if a module's never ends, and holds up no later change", async () => {
    const entry = { driver: './stuck.mjs', tcp: await onTcp(new RawDevice()), devices: [{ name: 'stuck' }] };
    const gateway = await addGateway(backend, [entry]);
    writeFileSync(
      join(gateway.folder, 'stuck.mjs'),
      `export default { framing: () => ({ maxLength: 1, scan() {} }), attach({ devices: [device] }) {
        device.command('wait', { description: 'Wait', run: (_, acknowledge) => new Promise(() => acknowledge()) }); } };`,
    );
    const agent = gateway.spawn();
    await api.until(`/devices/${gateway.id}.stuck`, ({ driver }) => driver);
    const command = await reaches(
      await api.post(`/devices/${gateway.id}.stuck/commands`, { name: 'wait' }),
      'acknowledged',
    );
    gateway.write([{ ...entry, retries: 5 }]);
    expect(await hangUp(agent)).toContain('restarted stuck');
    expect(await endOf(command)).toMatchObject({ status: 'unknown', error: { code: 'LINK_CLOSED' } });
    expect(await agent.stop()).toBe(0);
  });

  test.each([
    ['goes to the new link if it had not begun', 'soil', { status: 'succeeded' }, 1],
    ['fails if its device is gone', 'other', { status: 'failed', error: { code: 'UNKNOWN_COMMAND' } }, undefined],
  ])('%s', async (_, name, end, executions) => {
    const { entry, gateway, agent, send } = await soil(1, { tcp: { host: '127.0.0.1', port: await freePort() } });
    const command = await send('status');
    await api.until(`/commands/${command.id}`, ({ deliveries }) => deliveries > 1);
    const board = new SoilBoard();
    gateway.write([{ ...entry, tcp: await onTcp(board), devices: [{ name }] }]);
    await agent.reload();
    expect(await endOf(command)).toMatchObject(end);
    expect(board.executions.get('status')).toBe(executions);
  });
});
