import { beforeAll, describe, expect, test } from 'vitest';
import { shippedNames } from '../../edge/config/profiles.ts';
import { onTcp, runLink, serve } from '../support/backend.ts';
import { listener } from '../support/edge-file.ts';
import { range } from '../support/wait.ts';
import { linkOf, overheard, playing, talkOf, unasked } from './fixtures.ts';

let backend;
beforeAll(async () => {
  backend = await serve();
});

describe.each(shippedNames())('%s', (name) => {
  const talk = talkOf(name);

  test.each([
    ['whole', (bytes) => [bytes]],
    ['byte by byte', (bytes) => [...bytes].map((byte) => Uint8Array.of(byte))],
  ])('gives the readings and errors of its fixture, %s', async (_, cut) => {
    const link = await linkOf(name);
    const hear = listener(link);
    for (const step of talk) {
      const { readings, errors } = hear(...cut(overheard(link, step)));
      expect([readings.toSorted(), errors]).toEqual([Object.entries(step.readings).sort(), step.errors]);
    }
  });

  test('gives no wrong value for a frame with a flipped bit, a lost byte or a lost end', async (context) => {
    const link = await linkOf(name);
    if (link.options.framing?.every(({ checksum }) => !checksum)) context.skip('it has no checksum');
    const hear = listener(link);
    const right = new Set();
    for (const step of talk) {
      const bytes = overheard(link, step);
      for (const reading of Object.entries(step.readings)) right.add(String(reading));
      const damaged = range(bytes.length).flatMap((i) => [
        bytes.subarray(0, i),
        Buffer.concat([bytes.subarray(0, i), bytes.subarray(i + 1)]),
        ...range(8).map((bit) => Uint8Array.from(bytes).with(i, bytes[i] ^ (1 << bit))),
      ]);
      const wrong = damaged.flatMap((each) => hear(each).readings).filter((reading) => !right.has(String(reading)));
      expect(wrong).toEqual([]);
      hear(bytes);
    }
  });

  test('through the agent: asks as the fixture does, stores its readings, and carries out its commands', async () => {
    const { api } = backend;
    const device = playing(talk);
    const { driverName } = await linkOf(name);
    const { id, gateway } = await runLink(backend, {
      tcp: await onTcp(device),
      ...(driverName === 'modbus' && { protocol: 'rtu' }),
      devices: [{ name: 'device', profile: name }],
    });
    await api.until(`/gateways/${gateway.id}`, ({ links }) => links[0].state === 'open');
    device.say(unasked(talk));
    const latest = async () =>
      Object.entries((await api.get(`/devices/${id}`)).latest).map(([metric, { value, unit }]) => [
        metric,
        unit ? `${value} ${unit}` : value,
      ]);
    const wanted = Object.entries(Object.assign({}, ...talk.map(({ readings }) => readings)));
    await expect
      .poll(async () => (await latest()).sort())
      .toEqual(wanted.map(([metric, value]) => [metric, value.replace?.(/ at .*/, '') ?? value]).sort());

    for (const { command, params, status = 'succeeded', errors, failure = errors[0] } of talk.filter(
      (step) => step.command,
    )) {
      const ended = await api.command(id, command, params);
      expect([command, ended.status, ended.error?.name]).toEqual([command, status, failure]);
    }
    await expect.poll(() => talk.filter(({ ask }) => !device.heard.includes(ask))).toEqual([]);
  });
});
