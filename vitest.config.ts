import { defineConfig } from 'vitest/config';

const shared = {
  setupFiles: ['test/support/setup.ts'],
  testTimeout: 90_000,
  hookTimeout: 90_000,
  maxConcurrency: 40,
  expect: { poll: { timeout: 30_000, interval: 25 } },
};

export default defineConfig({
  test: {
    // Many tests wait most of the time, so one more than there are cores in CI.
    maxWorkers: 3,
    globalSetup: ['test/support/empty-cluster.ts'],
    projects: [
      { test: { ...shared, name: 'core', include: ['test/**/*.test.ts'], exclude: ['test/services/**'] } },
      // These need Redis, Mosquitto, socat, Chromium and more: see CONTRIBUTING.md.
      { test: { ...shared, name: 'services', include: ['test/services/**/*.test.ts'] } },
      { test: { ...shared, name: 'upgrade', include: ['test/releases/*.slow.ts'] } },
    ],
  },
});
