import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { playing, talkOf } from '../profiles/fixtures.ts';
import { Api } from '../support/api.ts';
import { addGateway, onTcp, serve } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { copyOfProject, INSTALL_ENVIRONMENT } from '../support/installing.ts';
import { Child, freePort, run } from '../support/processes.ts';

const SLOW = 400_000;

async function install(what) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run(['npm', 'install', what], { cwd, env: INSTALL_ENVIRONMENT });
  return { cwd, bin: join(cwd, 'node_modules/.bin/wireloom') };
}

async function expectDemoToRun({ cwd, bin }, prefix = []) {
  const demo = new Child([...prefix, bin, 'demo'], {
    cwd,
    env: { WIRELOOM_HTTP_PORT: await freePort(), WIRELOOM_MQTT_PORT: await freePort() },
  });
  const [, key, url, path] = await demo.says(/Just stored[\s\S]*Bearer (\S+)" "(.*)\/api\/v1(.*)"/);
  expect((await new Api(url, key).get(path)).items).toHaveLength(5);
  await new Api(url, key).until('/devices/demo.house', ({ latest }) => latest['power-import']);
  expect((await fetch(`${url}/console/main.js`)).status).toBe(200);
}

test('from npm pack, the demo runs, for an ordinary user too', { timeout: SLOW }, async () => {
  const folder = scratch();
  // Packing builds, and other tests are running from this checkout's build.
  const project = await copyOfProject();
  await run(['ln', '-s', join(PACKAGE_ROOT, 'node_modules'), project]);
  await run(['npm', 'pack', '--pack-destination', folder], { cwd: project, env: INSTALL_ENVIRONMENT });
  const installed = await install(join(folder, readdirSync(folder)[0]));
  chmodSync(installed.cwd, 0o777);
  await run(['cp', process.execPath, installed.cwd]);
  const asNobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups', join(installed.cwd, 'node')];
  await expectDemoToRun(installed, process.getuid() === 0 ? asNobody : []);
});

test('from a git URL, the demo runs', { timeout: SLOW }, async () => {
  const cwd = await copyOfProject();
  await run(
    ['sh', '-c', 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test'],
    { cwd },
  );
  await expectDemoToRun(await install(`git+file://${cwd}`));
});

test("the gateway's package is small, has no backend, and delivers readings", { timeout: SLOW }, async () => {
  const folder = scratch();
  await run([process.execPath, 'deploy/pack-edge.mjs', folder], { cwd: PACKAGE_ROOT });
  const { cwd, bin } = await install(join(folder, readdirSync(folder)[0]));
  expect(Number.parseInt(await run(['du', '-sm', 'node_modules'], { cwd }), 10)).toBeLessThan(60);
  expect(readdirSync(join(cwd, 'node_modules')).filter((name) => /postgres|prisma|fastify|^pg/.test(name))).toEqual([]);

  const backend = await serve();
  const gateway = await addGateway(backend, [
    {
      driver: 'telegram',
      tcp: await onTcp(new SoilBoard({ calibrated: true, streaming: true })),
      devices: [{ name: 'soil' }],
    },
    { tcp: await onTcp(playing(talkOf('mh-z19'))), devices: [{ name: 'air', profile: 'mh-z19' }] },
  ]);
  new Child([bin, 'edge', '--config', gateway.file]);
  await backend.api.until(`/devices/${gateway.id}.soil`, ({ latest }) => latest.moisture);
  await backend.api.until(`/devices/${gateway.id}.air`, ({ latest }) => latest.co2.value === 767);
});
