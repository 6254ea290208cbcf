import { closest, distance } from 'fastest-levenshtein';

export function likelyMeant(word: string, known: string[]): string | undefined {
  const lower = known.map((candidate) => candidate.toLowerCase());
  const near = closest(word.toLowerCase(), lower) ?? '';
  const close = near && distance(word.toLowerCase(), near) <= Math.max(2, word.length / 3);
  return close ? known[lower.indexOf(near)] : known.find((candidate) => candidate.startsWith(word));
}

/** The end of a message about an unknown word. */
export function suggest(word: string, known: string[]): string {
  const meant = likelyMeant(word, known);
  return meant ? `did you mean "${meant}"?` : `use one of: ${known.join(', ')}`;
}

/** The same behind a semicolon, where there may be none or too many to list. */
export function hint(name: string, known: string[]): string {
  const text = suggest(name, [...new Set(known)]);
  return known.length > 0 && text.length < 200 ? `; ${text}` : '';
}
