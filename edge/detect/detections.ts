import type { Profile } from '../config/profiles.ts';
import type { SerialOptions } from '../transports/serial.ts';

/** The settings of a serial line. */
export type Line = Pick<SerialOptions, 'baudRate' | 'dataBits' | 'parity'>;

/** One device. Without a profile, it speaks Modbus and no more is known. */
export interface Detection {
  /** The likeliest first. */
  profiles: Profile[];
  address?: number;
  /** For people: what speaks for it. */
  evidence: string;
}

export interface Detections {
  line: Line;
  devices: Detection[];
}

export type Progress = (step: string) => void;

export function nameOf({ baudRate, dataBits = 8, parity = 'none' }: Line): string {
  return `${baudRate} baud ${dataBits}${parity.charAt(0).toUpperCase()}1`;
}

export const isModbus = ({ link }: Profile): boolean => link.driver === 'modbus';

/** Checksums hold for any Modbus device, so its values have to tell. Undefined while some are still to come. */
export function isPlausible({ plausible }: Profile, values: ReadonlyMap<string, unknown>): boolean | undefined {
  const verdicts = Object.entries(plausible).map(([metric, [least, most]]) =>
    values.has(metric) ? Number(values.get(metric)) >= least && Number(values.get(metric)) <= most : undefined,
  );
  if (verdicts.includes(false)) return false;
  return verdicts.includes(undefined) || values.size === 0 ? undefined : true;
}

/** The profile that asks more of a device's values is the likelier. */
export const byDemands = (a: Profile, b: Profile): number =>
  Object.keys(b.plausible).length - Object.keys(a.plausible).length;

/** The lines for edge.yaml. */
export function asYaml(path: string, { line, devices }: Detections): string {
  const { baudRate, dataBits, parity = 'none' } = line;
  const usual = devices.every(({ profiles: [best] }) => (Object(best?.link.serial).parity ?? 'none') === 'none');
  const settings = [
    `path: ${/^[\w/.-]+$/.test(path) ? path : JSON.stringify(path)}`,
    `baudRate: ${baudRate}`,
    dataBits && `dataBits: ${dataBits}`,
    !(usual && parity === 'none') && `parity: ${parity}`,
  ];
  const entries = devices.flatMap(({ profiles: [best, ...others], address, evidence }) => {
    const name = [best?.name ?? 'device', address].filter((part) => part !== undefined).join('-');
    const keys = [`name: ${name}`, best && `profile: ${best.name}`, address !== undefined && `address: ${address}`];
    return [
      `      # ${evidence}`,
      ...others.map((other) => `      # The profile ${other.name} fits too.`),
      ...(best ? [] : ['      # No profile fits; describe its registers under metrics.']),
      `      - { ${keys.filter(Boolean).join(', ')} }`,
    ];
  });
  const driver = devices.some(({ profiles }) => profiles.length === 0) ? ['    driver: modbus'] : [];
  return [
    'links:',
    `  - serial: { ${settings.filter(Boolean).join(', ')} }`,
    ...driver,
    '    devices:',
    ...entries,
    '',
  ].join('\n');
}
