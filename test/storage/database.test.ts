import { expect, test } from 'vitest';
import { Database, isOutage } from '../../src/platform/database.ts';
import { defer } from '../support/cleanup.ts';
import { startProxy } from '../support/proxy.ts';
import { newDatabase } from '../support/shared-postgres.ts';

test.each([
  ['a query', (db) => db.prisma.apiKey.count()],
  ['a transaction', (db) => db.prismaTransaction(({ apiKey }) => apiKey.count())],
])("%s of Prisma's on a stalled connection ends as an outage, and frees its place in the pool", async (_, count) => {
  const line = await startProxy(await newDatabase());
  const db = new Database({ url: line.url }, 1, 3000);
  defer(() => db.close());
  await expect.poll(() => count(db)).toBe(0);
  line.stall();
  await expect(count(db)).rejects.toSatisfy(isOutage);
  line.heal();
  expect(await count(db)).toBe(0);
});
