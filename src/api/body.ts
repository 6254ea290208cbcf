import { pipeline, Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import type { FastifyRequest } from 'fastify';
import { codeOf, messageOf } from '../base/errors.ts';
import { parseJson } from '../contract/json.ts';
import { Problem } from './problem.ts';

/** What one key's requests may hold in memory while their bodies arrive. */
const MAX_HELD_BYTES = 64 * 1024 * 1024;
const UTF8 = new TextDecoder('utf-8', { fatal: true });
const UNPACKERS = new Map<string, () => Transform>([
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

const ZSTD = '28b52ffd';

/** Small clients pack without saying so, and say so without packing, so the first bytes have the last word. */
function unpackerFor(head: Buffer, encoding = ''): Transform | undefined {
  if (head[0] === 0x1f && (head[1] ?? 0x8b) === 0x8b) return createGunzip();
  if (head.toString('hex', 0, 4) === ZSTD)
    throw new Problem(415, 'the body is packed with zstd; use gzip, deflate or br');
  const isText = head.length > 1 && /^[\s!-~]+$/.test(head.toString('latin1', 0, 12));
  return isText ? undefined : UNPACKERS.get(encoding.toLowerCase())?.();
}

export async function* limited(
  chunks: AsyncIterable<Buffer>,
  limit: number,
  tooLarge: () => Error,
): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    if (bytes > limit) throw tooLarge();
    yield chunk;
  }
}

/** The body, unpacked. The limit holds for it both as it is sent and as it is then. */
export async function* bodyOf({ raw, headers }: FastifyRequest, limit: number, detail: string): AsyncGenerator<Buffer> {
  const tooLarge = (): Problem => new Problem(413, detail);
  if (Number(headers['content-length']) > limit) throw tooLarge();
  const sent = limited(raw.iterator({ destroyOnReturn: false }), limit, tooLarge);
  try {
    const { value: head } = await sent.next();
    if (!head) return;
    const all = async function* (): AsyncGenerator<Buffer> {
      yield head;
      yield* sent;
    };
    const unpacker = unpackerFor(head, headers['content-encoding']);
    yield* unpacker
      ? limited(
          pipeline(Readable.from(all()), unpacker, () => {}),
          limit,
          tooLarge,
        )
      : all();
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(
      400,
      `the body ${/^(Z_|ERR__)/.test(codeOf(error)) ? 'cannot be unpacked' : 'did not arrive whole'}: ${messageOf(error)}`,
    );
  } finally {
    // What is left of a refused body is passed over, so that the answer can be read.
    void sent.return(undefined).then(() => raw.resume());
  }
}

function readJson(bytes: Buffer): unknown {
  try {
    return bytes.length > 0 ? parseJson(UTF8.decode(bytes)) : undefined;
  } catch (error) {
    throw new Problem(400, `the body is not JSON in UTF-8: ${messageOf(error)}`);
  }
}

/** For a route that takes bytes. A request that declares no body is not read at all. */
export const bytesOf = (body: unknown): Buffer => (Buffer.isBuffer(body) ? body : Buffer.alloc(0));

/** Reads each body, whatever type it claims. */
export function bodyReader(): (request: FastifyRequest) => Promise<unknown> {
  const held = new Map<string, number>();
  const hold = (caller: string, bytes: number): number => {
    const total = (held.get(caller) ?? 0) + bytes;
    if (total > 0) held.set(caller, total);
    else held.delete(caller);
    return total;
  };
  return async (request) => {
    const { bodyLimit, config } = request.routeOptions;
    if (config.body === 'stream') return undefined;
    const [caller, chunks] = [request.caller?.id ?? request.ip, [] as Buffer[]];
    let length = 0;
    try {
      for await (const chunk of bodyOf(request, bodyLimit, `the body is larger than the limit of ${bodyLimit} bytes`)) {
        chunks.push(chunk);
        length += chunk.length;
        if (hold(caller, chunk.length) > MAX_HELD_BYTES)
          throw new Problem(429, "this key's unfinished uploads hold 64 MiB; send fewer at a time");
      }
    } finally {
      hold(caller, -length);
    }
    return config.body === 'bytes' ? Buffer.concat(chunks) : readJson(Buffer.concat(chunks));
  };
}
