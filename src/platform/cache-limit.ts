/** For an `LRUCache` of so many entries. Its own `max` would allocate them all at the start. */
export const upTo = (entries: number): { maxSize: number; sizeCalculation: () => number } => ({
  maxSize: entries,
  sizeCalculation: () => 1,
});
