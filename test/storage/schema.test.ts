import { expect, test } from 'vitest';
import { run } from '../support/processes.ts';
import { newDatabase } from '../support/shared-postgres.ts';

test("Prisma's schema describes the tables that the migrations make", async () => {
  const compare = 'migrate diff --from-config-datasource --to-schema prisma/schema.prisma --script';
  const script = await run(['node_modules/.bin/prisma', ...compare.split(' '), '--config', 'prisma/prisma.config.ts'], {
    env: { DATABASE_URL: await newDatabase(), CHECKPOINT_DISABLE: 1 },
  });
  expect(script.replace(/^--.*/gm, '').trim()).toBe('');
});
