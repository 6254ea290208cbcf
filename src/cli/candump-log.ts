import type { LinkDescription } from '../../edge/links/attached-driver.ts';
import { UserError } from '../base/errors.ts';
import { utf16Of } from '../base/text-encoding.ts';
import { DRIVERS } from '../protocols/registry.ts';
import { parseCandump } from '../protocols/socketcan/candump.ts';

/** Enough to get past a few lines of a title. */
const HEAD_BYTES = 4096;

export const CAN_DRIVERS = ['slcan', 'socketcan', 'usb2x'];

/** Looks at the start of a capture, and gives all of it back: a log that PowerShell saved in UTF-16, as plain bytes. */
export async function sniffLog(
  input: AsyncIterable<Buffer>,
): Promise<{ isLog: boolean; bytes: AsyncIterable<Buffer> }> {
  const chunks = input[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  let isLog = false;
  for (let ended = false; !ended && !isLog && head.length < HEAD_BYTES; ) {
    const next = await chunks.next();
    ended = next.done === true;
    if (!ended) head = Buffer.concat([head, next.value]);
    const text = new TextDecoder(utf16Of(head)).decode(head.subarray(0, HEAD_BYTES));
    isLog = text.split('\n').some(parseCandump);
    // A live capture of an adapter must not be kept waiting.
    if (/\r[^\n]|[\x02\x06]/.test(text)) break;
  }
  const wide = isLog && utf16Of(head) && new TextDecoder(utf16Of(head));
  async function* bytes(): AsyncGenerator<Buffer> {
    for (let chunk: Buffer | undefined = head; chunk; chunk = (await chunks.next()).value)
      yield wide ? Buffer.from(wide.decode(chunk, { stream: true })) : chunk;
  }
  return { isLog, bytes: bytes() };
}

/** The devices that a link has on CAN, as if they were behind SocketCAN. */
export function asLogged(link: LinkDescription): LinkDescription {
  const devices = link.devices.filter(({ options }) => (Object(options).bus ?? 'can') === 'can');
  if (devices.length === 0)
    throw new UserError(`this is a candump log, and the link ${link.name} has no device on CAN`);
  return { ...link, driverName: 'socketcan', driver: DRIVERS.get('socketcan') ?? link.driver, options: {}, devices };
}
