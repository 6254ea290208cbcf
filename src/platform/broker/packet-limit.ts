/** Above the message limit, so that a message somewhat too long is set aside with a reason instead of cutting the line. */
export const MAX_PACKET_BYTES = 4 * 1024 * 1024;

/** Follows MQTT packet lengths in a byte stream. Says false once one is announced that is longer than `limit`. */
export function packetLimit(limit: number): (chunk: Uint8Array) => boolean {
  let bodyLeft = 0;
  /** -1 before a packet's first byte, then the number of length bytes read. */
  let lengthBytes = -1;
  let length = 0;
  return (chunk) => {
    for (let i = 0; i < chunk.length; ) {
      if (bodyLeft > 0) {
        const taken = Math.min(bodyLeft, chunk.length - i);
        bodyLeft -= taken;
        i += taken;
        continue;
      }
      const byte = chunk[i++] as number;
      if (lengthBytes >= 0) length += (byte & 127) * 128 ** lengthBytes;
      if (length > limit) return false;
      if (lengthBytes < 0 || byte & 128) lengthBytes++;
      else [bodyLeft, lengthBytes, length] = [length, -1, 0];
    }
    return true;
  };
}
