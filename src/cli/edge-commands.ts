import { type Command, InvalidArgumentError, Option } from 'commander';
import { keepMemorySmall } from './small-memory.ts';

function numberFrom(least: number, most: number): (text: string) => number {
  return (text) => {
    if (text.trim() && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a number from ${least} to ${most}`);
  };
}

export function addEdgeCommands(program: Command): void {
  program
    .command('edge')
    .description('run the agent on a gateway')
    .option('--config <file>', 'its configuration', 'edge.yaml')
    .option('--check', 'only check the file, and list the serial ports')
    .action(async (options) => {
      keepMemorySmall();
      // Unheard, a reload that comes while the agent starts would end it.
      if (!options.check) process.on('SIGHUP', () => {});
      await (await import('./edge.ts')).edge(options);
    });
  program
    .command('profiles')
    .description('list the devices that are known by name, or print the profile of one')
    .argument('[name]', 'the profile to print')
    .action(async (name) => (await import('./profiles.ts')).profiles(name));
  program
    .command('detect')
    .description('find out what speaks on a serial port, and print its lines for edge.yaml')
    .argument('<port>', 'such as /dev/ttyUSB0')
    .option('--probe', 'also ask devices that say nothing unasked, and scan Modbus addresses; only reads are sent')
    .option('--baud-rate <number>', 'try only this rate', numberFrom(50, 16_000_000))
    .option('--listen <seconds>', 'how long to listen at each rate; 0 only probes', numberFrom(0, 3600))
    .action(async (port, options) => (await import('./detect.ts')).detect(port, options));
  program
    .command('decode')
    .description('print the frames of a capture as JSON Lines')
    .argument('[file]', 'the capture or candump log, or - for standard input', '-')
    .addOption(
      new Option('--profile <name>', 'decode as this profile does, readings included').conflicts(['driver', 'config']),
    )
    .option('--address <number>', "of the device, if it is not the profile's", numberFrom(0, 255))
    .addOption(
      new Option('--dbc <file>', 'decode a candump log or an slcan capture by this DBC file').conflicts([
        'profile',
        'config',
      ]),
    )
    .addOption(
      new Option('--j1939', 'the bus speaks J1939, whatever the DBC file says').conflicts(['profile', 'config']),
    )
    .option('--interface <name>', 'of a candump log, only the frames of this bus')
    .option('--driver <name>', 'telegram, usb2x, eurobot, stx-etx, modbus, slcan, socketcan, or the path of a module')
    .option('--config <file>', 'decode as a link of this edge.yaml does, readings included')
    .option('--link <name>', 'which link, if there are several')
    .option('--units', 'give each reading its unit')
    .option('--hex', 'the capture is a hex dump')
    .action(async (file, options) => (await import('./decode.ts')).decode(file, options));
  program
    .command('simulate')
    .description('offer a simulated device on a TCP port or a serial path')
    .option('--driver <name>', 'telegram, usb2x, eurobot, stx-etx, modbus or slcan')
    .addOption(new Option('--profile <name>', 'instead: dsmr').conflicts('driver'))
    .addOption(new Option('--dbc <file>', 'play its messages behind an slcan or usb2x adapter').conflicts('profile'))
    .option('--j1939', 'play them as J1939, whatever the file says')
    .option('--port <number>', 'the TCP port', numberFrom(0, 65_535), 7000)
    .option('--host <address>', 'where to listen', '127.0.0.1')
    .option('--serial <path>', 'a serial port or pty instead')
    .option('--baud-rate <number>', 'of the serial port', numberFrom(50, 16_000_000), 115_200)
    .option('--noise <share>', 'damage this share of its frames, such as 0.05', numberFrom(0, 1), 0)
    .option('--cold', 'start the soil board uncalibrated and silent')
    .action(async (options) => (await import('./simulate.ts')).simulate(options));
}
