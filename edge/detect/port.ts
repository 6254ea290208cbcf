import { messageOf, UserError } from '../../src/base/errors.ts';
import { serialTransport } from '../transports/serial.ts';
import type { Line } from './detections.ts';

/** Keeps a port open for as long as `work` takes, and fails if the port goes away meanwhile. */
export async function withPort<Result>(
  path: string,
  line: Line,
  data: (bytes: Uint8Array) => void,
  work: (write: (bytes: Uint8Array) => void, byteMs: number) => Promise<Result>,
): Promise<Result> {
  const transport = serialTransport({ path, ...line });
  let lost: (cause: unknown) => void = () => {};
  const broken = new Promise<never>((_, reject) => {
    lost = (cause) => reject(new UserError(`${path}: ${messageOf(cause)}`));
  });
  broken.catch(() => {});
  const connection = await transport.open({ data, lost }, new AbortController().signal).catch((error) => {
    const hint = /lock/i.test(messageOf(error)) ? '; is the agent running on it?' : '';
    throw new UserError(`cannot open the serial port: ${messageOf(error)}${hint}`);
  });
  try {
    return await Promise.race([work(connection.write, transport.byteMs), broken]);
  } finally {
    await connection.close();
  }
}
