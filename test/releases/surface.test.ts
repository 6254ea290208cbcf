// What people typed for a release still works.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { createLog } from '../../src/platform/log.ts';
import { readSettings } from '../../src/platform/settings.ts';
import { CLI } from '../support/processes.ts';
import { folderOf, RELEASES, readFixture } from './fixtures.ts';
import { brokenPromises, flagsOf } from './surface.ts';

describe.each(RELEASES)('release %s', (commit) => {
  const { flags, variables } = readFixture(commit, 'surface');
  const configs = join(folderOf(commit), 'configs');

  test('its commands and flags are there', async () => {
    expect(await flagsOf(CLI)).toEqual(expect.arrayContaining(flags));
  });

  // The changelog says that this one is gone.
  test.each(variables.filter((name) => name !== 'WIRELOOM_PACK_AFTER'))('%s is read', (name) => {
    const outcome = (environment) => {
      try {
        return [readSettings(environment), createLog(environment.WIRELOOM_LOG_LEVEL).level];
      } catch (error) {
        return error.message.includes(name);
      }
    };
    expect([outcome({}), false]).not.toContainEqual(outcome({ [name]: 'odd' }));
  });

  test.each(readdirSync(configs).filter((name) => name.endsWith('.yaml')))('%s loads', async (name) => {
    const { links, warnings, remote } = await loadEdgeConfig(join(configs, name), { GATEWAY_PASSWORD: 'x' });
    expect(links.length > 0 || remote !== undefined).toBe(true);
    expect(warnings).toEqual([]);
  });

  test.each([
    ['a route is gone', (paths) => delete paths['/api/v1/me']],
    ['a parameter is gone', (paths) => paths['/api/v1/devices'].get.parameters.pop()],
    ['a parameter is demanded', (paths) => paths['/api/v1/devices'].get.parameters.push({ name: 'x', required: true })],
    [
      'a body needs more',
      (paths) => paths['/api/v1/keys'].post.requestBody.content['application/json'].schema.required.push('x'),
    ],
    [
      'an answer says less',
      (paths) => paths['/api/v1/me'].get.responses[200].content['application/json'].schema.required.pop(),
    ],
  ])('the comparison of routes notices when %s', (_, change) => {
    const [released, changed] = [readFixture(commit, 'openapi').paths, readFixture(commit, 'openapi').paths];
    change(changed);
    expect(brokenPromises(released, changed)).toHaveLength(1);
  });
});
