// The backend's thread for checking remote versions. It stands here because only the commands may import the agent.
import { parentPort } from 'node:worker_threads';
import { type Profile, Profiles, shippedNames } from '../../edge/config/profiles.ts';
import { LineError } from '../../edge/config/yaml-file.ts';
import { withDevice } from '../../edge/remote/add-device.ts';
import { readVersion } from '../../edge/remote/read-version.ts';
import { messageOf } from '../base/errors.ts';
import type { Check, Checked, ProfileView, Task, Verdict } from '../devices/remote-config/checker.ts';

async function check({ yaml: given, profiles, add }: Check): Promise<Checked> {
  const yaml = add ? withDevice(given, add) : given;
  const { links, warnings } = await readVersion(yaml, { known: profiles });
  return { yaml, links: links.map(({ name }) => name), warnings };
}

function describe({ name, description, link, device }: Profile): ProfileView {
  const addressed = link.driver === 'modbus' || 'address' in device;
  return { name, description, driver: String(link.driver), baudRate: Object(link.serial).baudRate ?? null, addressed };
}

function listProfiles(): Promise<ProfileView[]> {
  const profiles = new Profiles(undefined, {});
  return Promise.all(shippedNames().map((name) => profiles.get(name).then(describe)));
}

parentPort?.on('message', async (task: Task) => {
  const verdict: Verdict = await (task === 'profiles' ? listProfiles() : check(task)).then(
    (result) => ({ result }),
    (error) => ({ invalid: messageOf(error), line: error instanceof LineError ? error.line : null }),
  );
  parentPort?.postMessage(verdict);
});
