import { Capture } from '../../edge/links/capture.ts';
import { UserError } from '../base/errors.ts';
import { toHex, toJson } from '../protocols/bytes.ts';
import { type Decoded, Decoder } from '../protocols/decoder.ts';
import { asLogged, CAN_DRIVERS, sniffLog } from './candump-log.ts';
import { bareFraming, type DecodeChoice, linkFor } from './decode-choice.ts';
import { readHexDump } from './hex-dump.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';

interface DecodeOptions extends DecodeChoice {
  interface?: string;
  hex?: boolean;
  units?: boolean;
}

const MAX_BUSES = 64;

export async function decode(file: string, options: DecodeOptions): Promise<void> {
  const link = await linkFor(options);
  const bare = link ? undefined : await bareFraming(options.driver);
  const input = options.hex ? readHexDump(openInput(file)) : openInput(file);
  const onCan = CAN_DRIVERS.includes(link?.driverName ?? options.driver ?? '');
  const { isLog, bytes } = onCan ? await sniffLog(input) : { isLog: false, bytes: input };
  if (options.interface !== undefined && !isLog) throw new UserError('--interface goes with a candump log');
  const capture = link && new Capture(isLog ? asLogged(link) : link, options.units);
  const decoder = new Decoder(capture?.framing ?? (bare && !isLog ? bare : await bareFraming('socketcan')));
  const buses = new Set<string>();
  const line = (decoded: Decoded<unknown>): string => {
    const { ok, offset } = decoded;
    const bus = isLog && decoded.ok && Object(decoded.message).interface;
    if (bus && buses.size < MAX_BUSES) buses.add(bus);
    if (bus && bus !== (options.interface ?? bus)) return '';
    // Damaged frames are shown to it too, since they part a request from what looks like its reply.
    const explained = capture?.explain(decoded);
    const fields = decoded.ok
      ? { payload: toHex(decoded.payload), message: decoded.message, ...explained }
      : { reason: decoded.reason, bytes: toHex(decoded.bytes) };
    return `${toJson({ ok, offset, ...fields })}\n`;
  };
  for await (const chunk of bytes) {
    const decoded = decoder.push(chunk);
    if (decoded.length > 0) await print(decoded.map(line).join(''));
  }
  await print(decoder.flush().map(line).join(''));
  const names = [...buses].join(', ');
  if (options.interface !== undefined && !buses.has(options.interface))
    throw new UserError(`the log has no frame of ${options.interface}, only of ${names}`);
  if (options.interface === undefined && capture && buses.size > 1)
    process.stderr.write(`Warning: the frames of ${names} were read as one bus; choose one with --interface\n`);
}
