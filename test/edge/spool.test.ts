import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { addGateway, onTcp, serve } from '../support/backend.ts';
import { changeSpool, fillSpool } from '../support/backlog.ts';
import { Child, CLI, finished } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** A gateway whose way to the backend can be cut. */
async function setUp(spool = {}) {
  const [board, uplink] = [new RawDevice(), await startProxy(backend.brokerUrl)];
  const link = { ...countingLink({ tcp: await onTcp(board) }), timeout: '50ms', retries: 0 };
  const gateway = await addGateway(
    { api, brokerUrl: uplink.url },
    [{ ...link, devices: [{ ...link.devices[0], poll: '50ms' }] }],
    { spool },
  );
  const polled = () => {
    const before = board.heard.length;
    return until(() => board.heard.length > before + 6);
  };
  /** Resolves once the agent has read them. */
  async function capture(values) {
    await polled();
    board.say(valueFrames(values));
    await polled();
  }
  return { gateway, uplink, capture, stored: () => api.values(`${gateway.id}.counter`) };
}

async function expectOldestGone({ gateway, stored }, count, reason) {
  await api.until(`/gateways/${gateway.id}`, ({ gaps, spool }) => gaps > 0 && spool.records < 20);
  const kept = await stored();
  expect(kept.length).toBeGreaterThan(0);
  expect(kept).toEqual(range(count).slice(-kept.length));
  const { lostRecords } = await api.get(`/gateways/${gateway.id}`);
  // The rest of the gap is the agent's own records, such as counters.
  expect(lostRecords - (count - kept.length)).toSatisfy((others) => others >= 0 && others < 100 && kept.length < count);
  expect(await api.all(`/gateways/${gateway.id}/gaps`)).toContainEqual(expect.objectContaining({ reason }));
  await api.until(`/devices/${gateway.id}.counter`, ({ commands }) => commands.length === 3);
}

test('at maxSize the oldest records go, and the gap is reported', async () => {
  const own = await setUp({ maxSize: '100kB' });
  own.uplink.refuse();
  await own.gateway.start();
  await own.capture(range(10_000));
  own.uplink.heal();
  await expectOldestGone(own, 10_000, 'spool-full');
});

test('when the disk takes no more the oldest records go, and the agent goes on', async () => {
  const own = await setUp();
  own.uplink.refuse();
  // A limit of 3 MB on the size of its files stands in for a full disk.
  const agent = new Child([
    'bash',
    '-c',
    'ulimit -f 3000 && exec "$@"',
    '-',
    process.execPath,
    CLI,
    'edge',
    '--config',
    own.gateway.file,
  ]);
  for (const round of range(12)) await own.capture(range(10_000).map((n) => round * 10_000 + n));
  own.uplink.heal();
  await expectOldestGone(own, 120_000, 'disk-full');
  expect(agent.running).toBe(true);
});

test('a corrupt spool is set aside and reported, and a new one started', async () => {
  const { gateway, capture, stored } = await setUp();
  mkdirSync(gateway.spoolDir);
  writeFileSync(join(gateway.spoolDir, 'spool.db'), 'not a database'.repeat(1000));
  await gateway.start();
  await capture([1, 2]);
  await expect.poll(stored).toEqual([1, 2]);
  expect(await api.all(`/gateways/${gateway.id}/gaps`)).toMatchObject([{ reason: 'corrupt' }]);
  expect(readdirSync(gateway.spoolDir)).toContainEqual(expect.stringMatching(/^damaged-/));
});

test('a row whose text is no longer UTF-8 becomes a gap, and the agent goes on', async () => {
  const { gateway, capture, stored } = await setUp();
  fillSpool(gateway.spoolDir, [[Date.now(), 'counter', 'moisture', 7]]);
  changeSpool(gateway.spoolDir, `UPDATE batch SET records = CAST(x'5bff5d' AS TEXT)`);
  gateway.spawn();
  await capture([1, 2]);
  await expect.poll(stored).toEqual([1, 2]);
  await expect.poll(() => api.all(`/gateways/${gateway.id}/gaps`)).toMatchObject([{ reason: 'corrupt', records: 1 }]);
});

test('a restored disk image doubles nothing, and its new records are not taken for duplicates', async () => {
  const { gateway, uplink, capture, stored } = await setUp();
  const image = join(gateway.folder, 'image');
  const runWith = async (values, expected?) => {
    const agent = await gateway.start();
    await capture(values);
    if (expected) await expect.poll(stored).toEqual(expected);
    await agent.stop();
  };
  uplink.refuse();
  await runWith([1, 2]);
  cpSync(gateway.spoolDir, image, { recursive: true });
  uplink.heal();
  await runWith([3, 4], [1, 2, 3, 4]);
  rmSync(gateway.spoolDir, { recursive: true });
  cpSync(image, gateway.spoolDir, { recursive: true });
  await runWith([5, 6], [1, 2, 3, 4, 5, 6]);
  expect(await stored()).toHaveLength(6);
});

test('a second agent on a spool refuses to start', async () => {
  const { gateway } = await setUp();
  await gateway.start();
  expect(await finished(gateway.spawn())).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^wireloom: another agent is using the spool.*\n$/),
  });
});

test('a spool of a newer format is refused, and left as it is', async () => {
  const { gateway } = await setUp();
  const file = join(gateway.spoolDir, 'spool.db');
  mkdirSync(gateway.spoolDir);
  changeSpool(gateway.spoolDir, 'PRAGMA journal_mode = WAL; CREATE TABLE future (a); PRAGMA user_version = 99');
  const before = readFileSync(file);
  await expect(gateway.start()).rejects.toThrow('format 99, from a newer release');
  expect(readFileSync(file).equals(before)).toBe(true);
});
