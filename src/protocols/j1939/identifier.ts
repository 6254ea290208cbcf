/** It is nobody's. DBC files put it where a group may come from anyone. */
export const NULL_ADDRESS = 254;
export const EVERYONE = 255;

export const sourceOf = (id: number): number => id & 0xff;

/** Below this format, the byte that follows is a destination; from it on, it is part of the group's number. */
const isAddressed = (id: number): boolean => ((id >> 16) & 0xff) < 240;

export const destinationOf = (id: number): number => (isAddressed(id) ? (id >> 8) & 0xff : EVERYONE);

export const pgnOf = (id: number): number => (id >> 8) & (isAddressed(id) ? 0x3ff00 : 0x3ffff);

/** Each maker gives these groups a meaning of its own. */
export const isProprietary = (pgn: number): boolean => (pgn & 0xffff) === 0xef00 || (pgn & 0xff00) === 0xff00;

/** The identifier of a group that is sent to everyone, at the priority of transfers. */
export const broadcastId = (pgn: number, source: number): number =>
  (7 << 26) | (pgn << 8) | (isAddressed(pgn << 8) ? EVERYONE << 8 : 0) | source;

/** Where a file has several messages for one group, it tells them apart by address. None is guessed. */
export function likeliest<Entry extends { id: number }>(entries: Entry[], id: number): Entry[] {
  if (entries.length < 2) return entries;
  let left = entries;
  for (const addressOf of [sourceOf, destinationOf]) {
    const addresses = new Set(left.map((entry) => addressOf(entry.id)));
    if (addresses.size < 2) continue;
    const wanted = [addressOf(id), NULL_ADDRESS, EVERYONE].find((address) => addresses.has(address));
    left = left.filter((entry) => addressOf(entry.id) === wanted);
  }
  const exact = left.filter((entry) => entry.id === id);
  return exact.length > 0 ? exact : left;
}
