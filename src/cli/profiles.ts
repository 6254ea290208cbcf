import { readFileSync } from 'node:fs';
import { Profiles, profilePath, shippedNames } from '../../edge/config/profiles.ts';
import { print } from './program.ts';

export async function profiles(name: string | undefined): Promise<void> {
  const known = new Profiles(process.cwd(), process.env);
  if (name !== undefined) {
    await known.get(name);
    return print(readFileSync(profilePath(name, process.cwd()), 'utf8'));
  }
  const all = await Promise.all(shippedNames().map((each) => known.get(each)));
  const width = Math.max(...all.map((profile) => profile.name.length));
  await print(all.map((profile) => `${profile.name.padEnd(width)}  ${profile.description}\n`).join(''));
}
