import { access, constants, readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { codeOf, messageOf } from '../../src/base/errors.ts';

interface Numbers {
  major: number;
  first: number;
  last: number;
}

/** For where /proc is hidden: ttyS, ptys, ttyACM, ttyUSB, ttyAMA and ttymxc. */
const USUAL: Numbers[] = [
  { major: 4, first: 64, last: 255 },
  ...[136, 166, 188, 204, 207].map((major) => ({ major, first: 0, last: 2 ** 20 })),
];

/** The device numbers that the kernel has given to serial drivers and ptys. A driver comes with its first adapter. */
async function serialNumbers(): Promise<Numbers[]> {
  const table = await readFile('/proc/tty/drivers', 'utf8').catch(() => '');
  const found = [...table.matchAll(/ (\d+) +(\d+)(?:-(\d+))? +(?:serial|pty:slave)$/gm)];
  const listed = found.map(([, major, first, last]) => ({
    major: Number(major),
    first: Number(first),
    last: Number(last ?? first),
  }));
  return listed.length > 0 ? listed : USUAL;
}

/** It is checked unopened: opening is enough to arm a watchdog, or to rewind a tape. */
async function isSerial(path: string, numbers: Numbers[]): Promise<boolean> {
  const found = await stat(path);
  if (!found.isCharacterDevice()) return false;
  if (process.platform !== 'linux') return /^(tty|cu)[.s]/.test(basename(await realpath(path)));
  const [major, minor] = [(found.rdev >>> 8) & 0xfff, (found.rdev & 0xff) | ((found.rdev >>> 12) & 0xfff00)];
  return numbers.some((range) => range.major === major && minor >= range.first && minor <= range.last);
}

export const missingPort = (path: string): string => `${path} does not exist; is the device plugged in?`;

/** Why a path is no serial port that this process can use. `passing` says that this may mend itself. */
export async function portProblem(path: string): Promise<{ reason: string; passing: boolean } | undefined> {
  try {
    if (!(await isSerial(path, await serialNumbers())))
      return { reason: `${path} is not a serial device`, passing: false };
    await access(path, constants.R_OK | constants.W_OK);
    return undefined;
  } catch (error) {
    const reasons: Record<string, string> = {
      ENOENT: missingPort(path),
      EACCES: `the agent may not open ${path}; is its user in the group dialout?`,
    };
    return { reason: reasons[codeOf(error)] ?? messageOf(error), passing: true };
  }
}

/** A PC has 32 of these whether or not there is a chip behind them. */
async function lacksChip(device: string): Promise<boolean> {
  const name = basename(device);
  return /^ttyS\d/.test(name) && (await readFile(`/sys/class/tty/${name}/type`, 'utf8').catch(() => '')) === '0\n';
}

/** Each serial port once, under the name that is most likely to outlast replugging. `device` is what that leads to. */
export async function listSerialPorts(folder = '/dev'): Promise<{ path: string; device: string }[]> {
  const inside = async (parent: string): Promise<{ path: string; link: boolean }[]> =>
    (await readdir(parent, { withFileTypes: true }).catch(() => []))
      .filter(({ name }) => !/^(std(in|out|err)|console|tty\d*)$/.test(name))
      .filter((entry) => entry.isSymbolicLink() || entry.isCharacterDevice())
      .map((entry) => ({ path: join(parent, entry.name), link: entry.isSymbolicLink() }));
  const plain = await inside(folder);
  const byId = await inside(join(folder, 'serial/by-id'));
  const numbers = await serialNumbers();
  const ports = new Map<string, string>();
  for (const { path } of [...plain.filter(({ link }) => link), ...byId, ...plain.filter(({ link }) => !link)]) {
    const device = (await isSerial(path, numbers).catch(() => false)) && (await realpath(path).catch(() => ''));
    if (device && !ports.has(device) && !(await lacksChip(device))) ports.set(device, path);
  }
  return [...ports]
    .map(([device, path]) => ({ path, device }))
    .sort((one, other) => one.device.localeCompare(other.device, 'en', { numeric: true }));
}
