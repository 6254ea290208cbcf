import { afterAll, beforeEach } from 'vitest';
import { cleanUp, cleanupMark } from './cleanup.ts';

beforeEach(({ task }) => {
  const mark = cleanupMark();
  // Tests that run side by side would take each other's things away, so theirs go at the end of the file.
  return () => (task.concurrent ? undefined : cleanUp(mark));
});
afterAll(() => cleanUp());
