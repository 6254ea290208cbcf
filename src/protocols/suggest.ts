import { closest, distance } from 'fastest-levenshtein';

/** The end of a message about an unknown word. */
export function suggest(word: string, known: string[]): string {
  const lower = known.map((candidate) => candidate.toLowerCase());
  const near = closest(word.toLowerCase(), lower) ?? '';
  const close = near && distance(word.toLowerCase(), near) <= Math.max(2, word.length / 3);
  const meant = close ? known[lower.indexOf(near)] : known.find((candidate) => candidate.startsWith(word));
  return meant ? `did you mean "${meant}"?` : `use one of: ${known.join(', ')}`;
}
