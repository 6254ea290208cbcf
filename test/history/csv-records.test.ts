import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsedRecords, readRecords } from '../../src/transfer/files/csv-records.ts';

async function* inChunks(text, size) {
  for (let at = 0; at < text.length; at += size) yield text.slice(at, at + size);
}

test('splitting plain lines gives what the parser gives, however the text is cut', async () => {
  const usual = ['1.5', '-7', 'a b', '2026-01-01 00:00:00', '"x"', '""', 'größer', ',', ',', ';', '\t', '\n', '\r\n'];
  const odd = ['"', '\r', '\r\r\n', ' ', '\u00a0', '\ufeff', '\f', '\0', '"a,b"', '"a\nb"'];
  const piece = fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd));
  const texts = fc.array(piece, { maxLength: 40, size: 'max' }).map((pieces) => pieces.join(''));
  const delimiters = fc.constantFrom(',', ';', '\t', ' ');
  const property = fc.asyncProperty(
    texts,
    delimiters,
    fc.integer({ min: 1, max: 80 }),
    async (text, delimiter, size) => {
      const [found, wanted] = [[], []];
      for await (const records of readRecords(inChunks(text, size), delimiter, () => found.push('broken')))
        found.push(...records.map(({ cells }) => cells));
      for await (const cells of parsedRecords(inChunks(text, size), delimiter, () => wanted.push('broken')))
        wanted.push(cells);
      expect(found.filter(Array.isArray)).toEqual(wanted.filter(Array.isArray));
      expect(found.includes('broken')).toBe(wanted.includes('broken'));
    },
  );
  await fc.assert(property, { seed: 11, numRuns: 3000 });
});
