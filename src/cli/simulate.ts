import { noisyLine, offerOnSerial, offerOnTcp } from '../../edge/simulated/offer.ts';
import { SIMULATED } from '../../edge/simulated/registry.ts';
import { Mistake, messageOf } from '../contract/mistake.ts';
import { suggest } from '../protocols/suggest.ts';
import { print, whenToldToStop } from './program.ts';

interface SimulateOptions {
  driver?: string;
  profile?: string;
  host: string;
  port: number;
  serial?: string;
  baudRate: number;
  noise: number;
  cold?: boolean;
}

export async function simulate(options: SimulateOptions): Promise<void> {
  const { profile, driver = profile, host, port, serial, baudRate, noise, cold } = options;
  if (!driver) throw new Mistake('say what to simulate, with --driver NAME or --profile NAME');
  const device = SIMULATED.get(driver)?.({ transport: serial ? 'serial' : 'tcp', cold });
  if (!device) throw new Mistake(`there is no simulated "${driver}"; ${suggest(driver, [...SIMULATED.keys()])}`);
  const line = noisyLine(noise);
  const stopping = whenToldToStop();
  let lost: (cause: unknown) => void = () => {};
  const broken = new Promise<never>((_, reject) => {
    lost = (cause) => reject(new Mistake(`${serial}: ${messageOf(cause)}`));
  });
  const place = serial
    ? await offerOnSerial(device, { path: serial, baudRate, line, lost }).then(() => serial)
    : `${host}:${(await offerOnTcp(device, { host, port, line })).port}`;
  await print(`A simulated ${driver} device is on ${place}\n`);
  await Promise.race([stopping, broken]);
}
