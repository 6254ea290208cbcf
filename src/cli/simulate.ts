import { DbcFiles } from '../../edge/config/dbc-files.ts';
import { SIMULATED } from '../../edge/simulated/registry.ts';
import { noisyLine, serveOnSerial, serveOnTcp } from '../../edge/simulated/serve.ts';
import { messageOf, UserError } from '../base/errors.ts';
import { suggest } from '../protocols/suggest.ts';
import { print, stopSignal } from './program.ts';

interface SimulateOptions {
  driver?: string;
  profile?: string;
  host: string;
  port: number;
  serial?: string;
  baudRate: number;
  noise: number;
  cold?: boolean;
  dbc?: string;
  j1939?: boolean;
}

export async function simulate(options: SimulateOptions): Promise<void> {
  const {
    profile,
    dbc: file,
    driver = file ? 'slcan' : profile,
    host,
    port,
    serial,
    baudRate,
    noise,
    cold,
    j1939,
  } = options;
  if (!driver) throw new UserError('say what to simulate, with --driver NAME, --profile NAME or --dbc FILE');
  if (file && driver !== 'slcan' && driver !== 'usb2x')
    throw new UserError('--dbc goes with the driver slcan or usb2x');
  const dbc = file === undefined ? undefined : new DbcFiles(process.cwd()).get(file).parse();
  const device = SIMULATED.get(driver)?.({ transport: serial ? 'serial' : 'tcp', cold, dbc, j1939 });
  if (!device) throw new UserError(`there is no simulated "${driver}"; ${suggest(driver, [...SIMULATED.keys()])}`);
  const line = noisyLine(noise);
  const stopping = stopSignal();
  let lost: (cause: unknown) => void = () => {};
  const broken = new Promise<never>((_, reject) => {
    lost = (cause) => reject(new UserError(`${serial}: ${messageOf(cause)}`));
  });
  const place = serial
    ? await serveOnSerial(device, { path: serial, baudRate, line, lost }).then(() => serial)
    : `${host}:${(await serveOnTcp(device, { host, port, line })).port}`;
  await print(`A simulated ${driver} device is on ${place}\n`);
  await Promise.race([stopping, broken]);
}
