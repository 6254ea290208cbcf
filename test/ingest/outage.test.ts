import { expect, test } from 'vitest';
import { addGateway, directDevice, onTcp, serveEmbedded } from '../support/backend.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { startPostgres } from '../support/services.ts';
import { range } from '../support/wait.ts';

test('nothing is lost while the database is down and the broker is up', async () => {
  const postgres = await startPostgres();
  const backend = await serveEmbedded({ DATABASE_URL: postgres.url });
  const board = new RawDevice();
  const gateway = await addGateway(backend, [countingLink({ tcp: await onTcp(board) })]);
  const direct = await directDevice(backend);
  await gateway.start();
  await backend.api.until(`/gateways/${gateway.id}`, ({ links }) => links[0]?.state === 'open');

  await postgres.kill();
  board.say(valueFrames(range(500)));
  let acknowledged = false;
  const published = direct.publish('telemetry', { values: { m: 1 } }).then(() => {
    acknowledged = true;
  });
  await expect.poll(async () => (await (await fetch(`${backend.api.url}/readyz`)).json()).checks.database).toBe('down');
  expect((await backend.api.request('POST', `/devices/${direct.id}/readings`, { values: { m: 9 } })).status).toBe(503);
  expect(acknowledged).toBe(false);

  await postgres.start();
  await published;
  await expect.poll(() => backend.api.values(`${gateway.id}.counter`)).toEqual(range(500));
  await expect.poll(() => backend.api.values(direct.id)).toEqual([1]);
});

test('the agent captures before any backend runs, and its records outlive its own restart', async () => {
  const backend = await serveEmbedded();
  const board = new RawDevice();
  const gateway = await addGateway(backend, [
    { ...countingLink({ tcp: await onTcp(board) }), devices: [{ name: 'counter', poll: '1h' }] },
  ]);
  await backend.child.stop();
  // The answer to the poll follows the values, and the next poll's request shows that it was read.
  board.onHear = () => board.say(valueFrames(range(50)));
  const first = await gateway.start();
  await expect.poll(() => board.heard.length).toBe(12);
  board.onHear = () => {};
  await expect.poll(() => board.heard.length).toBe(18);
  await first.stop();

  await gateway.start();
  await backend.restart();
  await expect.poll(() => backend.api.values(`${gateway.id}.counter`)).toEqual([...range(50), ...range(50)]);
});
