import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { readHexDump } from '../../src/cli/hex-dump.ts';
import { runCli } from '../support/processes.ts';

const read = async (...chunks) =>
  (await buffer(readHexDump(Readable.from(chunks.map((chunk) => Buffer.from(chunk)))))).toString('hex');

test.each([
  '3C 30 32 34 32 DF A9',
  '{0x3c,0x30, 0x32,0x34,0x32,0xDF,0xa9}; // moisture',
  '3c30323432\r\ndfa9\r\n',
  '\\x3c\\x30\\x32\\x34\\x32\\xdf\\xa9',
  '\ufeff3c:30:32:34:32:df:a9',
  '00000000: 3c30 3234 32df a9                        <0242..\n',
  '00000000  3c 30 32 34 32 df a9                              |<0242..|\n00000007\n',
  Buffer.from('\ufeff3c 30 32 34 32 df a9\r\n', 'utf16le'),
])('reads the dump %j', async (dump) => {
  expect(await read(dump)).toBe('3c30323432dfa9');
});

test('fills in the lines that hexdump leaves out, and takes no text column for hex', async () => {
  const line = '61 62 61 62 61 62 61 62  61 62 61 62 61 62 61 62  |abababababababab|';
  expect(await read(`00000000  ${line}\n*\n00000030  ff |.|\n00000031\n`)).toBe(`${'6162'.repeat(24)}ff`);
  expect(await read('00000000: 6162 6162 6162 6162 6162 6162 6162 6162  abababababababab\n')).toBe('6162'.repeat(8));
});

test.each(['3c0a1', '0x3c,0x0a,0x1'])('streams one endless line like %s', async (start) => {
  const text = start.includes(',') ? `${start},`.repeat(30_000) : `${start}0`.repeat(30_000);
  const hex = await read(...text.match(/.{1,9999}/g));
  expect(hex === (start.includes(',') ? '3c0a01' : '3c0a10').repeat(30_000)).toBe(true);
});

test('prints frames and what it skipped as JSON Lines', async () => {
  const { code, stdout } = await runCli(['decode', '--driver', 'telegram', '-'], {
    input: Buffer.from('3c30323432dfa93c30323432dfaa', 'hex'),
  });
  expect([code, stdout]).toEqual([
    0,
    '{"ok":true,"offset":0,"payload":"3432","message":{"type":"value","value":42}}\n{"ok":false,"offset":7,"reason":"checksum","bytes":"3c30323432dfaa"}\n',
  ]);
});

test.each([
  [['decode', '--driver', 'telegram', '--hex'], 'line 2: "zz" is not bytes in hex'],
  [['decode', '--driver', 'telegrm'], 'did you mean "telegram"?'],
  [['decode', '--driver', 'custom'], 'give --config'],
  [['decode', '--driver', 'telegram', 'gone.bin'], 'there is no such file'],
  [['simulate', '--driver', 'modbus', '--noise', '5'], 'from 0 to 1'],
  [['edge', '--config', 'gone.yaml'], 'there is no such file'],
  [['serve', '--role', 'wroker'], 'use api, ingest, worker'],
  [['gateway', 'add', 'a/b'], '1 to 64 letters'],
  [['sevre'], 'Did you mean serve?'],
])('wireloom %j gets one line', async (args, message) => {
  const { code, stderr } = await runCli(args, { input: '00\nzz\n' });
  expect([code, stderr.split('\n')]).toEqual([1, [expect.stringContaining(message), '']]);
});
