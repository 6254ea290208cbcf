import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { withDevice } from '../../edge/remote/add-device.ts';
import { readVersion } from '../../edge/remote/read-version.ts';
import { scratch } from '../support/cleanup.ts';

const HEAD = 'gateway: g\nbroker: { url: "mqtt://h", password: of-the-gateway }\nremoteConfig: true\n';
const onPort = (path, name = 'new') => ({ serial: { path }, device: { name, profile: 'sdm120' } });
const entries = ({ links }) => links.map(({ fingerprint }) => fingerprint);

function load(text, files = {}) {
  const folder = scratch();
  for (const [name, content] of Object.entries({ ...files, 'edge.yaml': text }))
    writeFileSync(join(folder, name), content);
  return loadEdgeConfig(join(folder, 'edge.yaml'), { HOST: 'h' });
}

test.each(['links: []\n', 'links:\n', 'links: []', 'links: ~\n', 'links: [ ]\r\n'])(
  'the first device goes into %j',
  (text) => {
    expect(withDevice(text, onPort('/dev/a'))).toBe(
      'links:\n  - serial: { path: /dev/a }\n    devices: [{ name: new, profile: sdm120 }]\n',
    );
  },
);

test('the first device goes into an empty list behind a comment', () => {
  expect(parse(withDevice('links: # later\n  []\n', onPort('/dev/a'))).links).toHaveLength(1);
});

test('a device is added with comments, layout and spelling left as they are', () => {
  const lines = [
    'links:   # all of them',
    '-   serial: {path: /dev/a}',
    '    devices:',
    '        - name: 007 # keeps its zeros',
    '          profile: sdm120',
    '',
    '# the end',
    '',
  ];
  const inserting = (...added) => lines.toSpliced(5, 0, ...added).join('\n');
  expect(withDevice(lines.join('\n'), onPort('/dev/a', '12'))).toBe(
    inserting('        - { name: "12", profile: sdm120 }'),
  );
  expect(withDevice(lines.join('\n'), onPort('/dev/b'))).toBe(
    inserting('- serial: { path: /dev/b }', '  devices: [{ name: new, profile: sdm120 }]'),
  );
  expect(() =>
    withDevice(lines.join('\n'), { ...onPort('/dev/a'), serial: { path: '/dev/a', baudRate: 1200 } }),
  ).toThrow('line 2: links[0].serial: the devices on a port share its baudRate');
});

test('in any style of YAML, adding a device changes nothing else', () => {
  const paths = fc.uniqueArray(fc.constantFrom('/dev/a', '/dev/b c', '/dev/by: x,y', '/dev/#'), { maxLength: 3 });
  const style = fc.record({
    collectionStyle: fc.constantFrom('any', 'flow'),
    indent: fc.constantFrom(2, 4),
    indentSeq: fc.boolean(),
    lineWidth: fc.constantFrom(0, 30),
    defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE'),
  });
  fc.assert(
    fc.property(paths, style, fc.constantFrom('/dev/a', '/dev/[new]'), fc.string(), (used, options, path, name) => {
      const links = used.map((each, index) => ({
        serial: { path: each },
        devices: [{ name: `d${index}`, note: 'a\nb\n' }],
      }));
      const text = withDevice(stringify({ links, profiles: {} }, options), onPort(path, name));
      if (!used.includes(path)) links.push({ serial: { path }, devices: [] });
      links.find(({ serial }) => serial.path === path).devices.push({ name, profile: 'sdm120' });
      expect(parse(text)).toEqual({ links, profiles: {} });
    }),
    { seed: 1, numRuns: 300 },
  );
});

const PROFILE =
  '---\n# A probe\ndriver: custom\nserial: { baudRate: 1200 }\nframing: { end: "\\n" }\nmetrics:\n  t: { column: 0 }\n';
const LINKS = `profiles:
  inside: { driver: telegram }
links:
  # the cellar
  - serial: { path: tty, baudRate: 1200 }
    devices: [{ name: 007, profile: ./mine.yaml }]
  - tcp: { host: h, port: 1 }
    devices:
      - { name: soil, profile: inside }
`;

test.each([
  ['as it is', HEAD + LINKS],
  ['first', LINKS + HEAD],
  [
    'with an anchor for a profile',
    `${HEAD}links:\n  - { driver: &d telegram, tcp: { host: h, port: 1 }, devices: [{ name: a }] }\nprofiles:\n  p: { driver: *d }\n`,
  ],
  ['indented', (HEAD + LINKS).replace(/^/gm, '   ')],
  ['from Windows', `\ufeff${(HEAD + LINKS).replaceAll('\n', '\r\n')}`],
  ['as JSON', JSON.stringify(parse((HEAD + LINKS).replace('007', '"007"')), null, 1)],
])("the file's links, %s, make a version that changes none of them", async (_, text) => {
  const config = await load(text, { 'mine.yaml': PROFILE });
  expect(entries(await readVersion(config.remote.yaml))).toEqual(entries(config));
  expect(config.remote.yaml).not.toContain('of-the-gateway');
});

test("the file's links leave the gateway without their passwords, and without what variables hold", async () => {
  const { remote } = await load(`${HEAD}links:
  - driver: telegram
    mqtt: { url: "wss://user:secret@bridge/?token=secret", password: secret } # password: former-secret
    devices: [{ name: a }]
  - driver: telegram
    mqtt:
      password: |
        secret
      url: mqtt://\${HOST}
    devices: [{ name: b }]
`);
  expect(parse(remote.yaml).links.map(({ mqtt }) => mqtt)).toEqual([
    { url: 'wss://${LOGIN}@bridge/?${QUERY}', password: '${PASSWORD}' },
    { url: 'mqtt://${HOST}', password: '${PASSWORD}' },
  ]);
  expect(remote.yaml).not.toContain('secret');
  await expect(readVersion(remote.yaml)).rejects.toThrow('line 3: a remote version cannot read the variable LOGIN');
});

test('a file that speaks of remote configuration needs no links, and another does', async () => {
  for (const links of ['', 'links:\n']) expect((await load(HEAD + links)).remote.yaml).toBe('links: []\n');
  expect(await load(HEAD.replace('true', 'false'))).not.toHaveProperty('remote');
  await expect(load(HEAD.replace('remoteConfig: true', ''))).rejects.toThrow('links: is missing; write "links: []"');
});

test('a profile that the agent of a gateway lacks is refused at its line', async () => {
  await expect(readVersion(withDevice('links:', onPort('/dev/a')), { known: ['dsmr'] })).rejects.toThrow(
    "line 3: links[0].devices[0].profile: this gateway's agent lacks the profile sdm120",
  );
});
