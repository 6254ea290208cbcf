import { expect, test } from 'vitest';
import { DeviceTimers } from '../../src/devices/timers.ts';
import { connect, disconnect } from '../../src/platform/postgres/session.ts';
import { buryDevices } from '../../src/storage/compact/remove.ts';
import { LogReader, logChanges, readLogged, writeLogEntry } from '../../src/storage/log.ts';
import { openDatabase } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { newDatabase } from '../support/shared-postgres.ts';
import { storeChunks } from '../support/storage.ts';
import { range } from '../support/wait.ts';

test('an entry is read once, also when a later one is committed before it', async () => {
  const db = openDatabase(await newDatabase());
  const [reader, slow] = [new LogReader(), await connect(db.address)];
  defer(() => disconnect(slow));
  const read = async () => (await reader.devices(db))?.flatMap(({ devices }) => devices);
  await slow.query('BEGIN');
  await logChanges(slow, ['slow']);
  expect(await read()).toBe(undefined);
  await logChanges(db, ['quick']);
  expect(await read()).toEqual(['quick']);
  await slow.query('COMMIT');
  expect([await read(), await read()]).toEqual([['slow'], []]);
});

test('timers give all devices once, and then only those that are due, changed, or awaited and heard', async () => {
  const db = openDatabase(await newDatabase());
  const all = ['timed', 'awaited', 'ignored', 'changed'];
  const timers = new DeviceTimers(async () => all);
  expect(await timers.take(db, 0)).toEqual(all);
  timers.set('timed', [{ at: 9000 }, { at: 5000 }]);
  timers.set('awaited', [{ at: Infinity, whenHeard: true }]);
  for (const device of ['ignored', 'changed']) timers.set(device, []);
  expect(await timers.take(db, 4000)).toEqual([]);
  await writeLogEntry(
    db,
    [...all, 'new'].map((device) => ({ device, head: 1, number: 1 })),
    false,
  );
  expect(await timers.take(db, 4000)).toEqual(['awaited', 'new']);
  await logChanges(db, ['changed']);
  expect([await timers.take(db, 5000), await timers.take(db, 9000)]).toEqual([['changed', 'timed'], []]);
  // The clock has been set back.
  expect(await timers.take(db, 1000)).toEqual(all);
});

test('large chunks are read one at a time, with only the wanted readings, and a deleted device holds nobody up', async () => {
  const db = openDatabase(await newDatabase());
  await db.query(`INSERT INTO device (id) VALUES ('d'), ('gone')`);
  const reader = new LogReader();
  await reader.chunks(db);
  await storeChunks(db, [{ device: 'gone', metric: 'rare', time: 1, ord: 0, value: 1 }]);
  for (const value of range(3))
    await storeChunks(
      db,
      range(10_000).map((n) => ({ device: 'd', metric: n ? 'many' : 'rare', time: n, ord: 0, value })),
    );
  await buryDevices(db, ['gone']);
  const parts = [];
  for await (const part of readLogged(db, await reader.chunks(db), ({ metric }) => metric === 'rare')) parts.push(part);
  expect(parts).toEqual(range(3).map((value) => [{ device: 'd', metric: 'rare', time: 0, value }]));
});
