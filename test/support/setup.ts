import { afterAll, beforeEach } from 'vitest';
import { cleanUp, cleanupMark } from './cleanup.ts';

beforeEach(() => {
  const mark = cleanupMark();
  return () => cleanUp(mark);
});
afterAll(() => cleanUp());
