import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const LONGEST =
  /\/(chaos|backend-clock|detect|postgres|uplink|doors|compaction|late-data|backlogs|delivery)\.test\.ts$/;

/** Without an earlier run's times Vitest goes by size, and would leave these to run alone at the end. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => (LONGEST.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** They need only Node, but restart, flood or stall the product for long. */
const STRESS = [
  'input/doors',
  'storage/compaction',
  'edge/uplink',
  'alarms/backlogs',
  'alarms/late-data',
  'input/parsers',
  'edge/spool',
  'cli/lifecycle',
  'ingest/outage',
  'safety/restore',
  'safety/tls',
  'alarms/presence',
  'cli/backup',
  'ingest/identity',
  'storage/upgrade',
].map((name) => `test/${name}.test.ts`);

const shared = {
  setupFiles: ['test/support/setup.ts'],
  // Loading the agent and its libraries anew would cost each file two seconds.
  isolate: false,
  testTimeout: 90_000,
  hookTimeout: 90_000,
  maxConcurrency: 40,
  expect: { poll: { timeout: 30_000, interval: 25 } },
};

export default defineConfig({
  test: {
    // Many tests wait most of the time, so twice as many as there are cores in CI.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    globalSetup: ['test/support/bundle.ts', 'test/support/shared-postgres.ts'],
    projects: [
      { test: { ...shared, name: 'core', include: ['test/**/*.test.ts'], exclude: ['test/services/**', ...STRESS] } },
      { test: { ...shared, name: 'stress', include: STRESS } },
      // These need Redis, Mosquitto, socat, Chromium and more: see CONTRIBUTING.md.
      { test: { ...shared, name: 'services', include: ['test/services/**/*.test.ts'] } },
      // Installs, upgrades and broken builds take minutes each, so they run before a release and not in CI.
      { test: { ...shared, name: 'release', include: ['test/**/*.slow.ts'] } },
    ],
  },
});
