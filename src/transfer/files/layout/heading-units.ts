import { unitOf } from '../../../base/units.ts';

export const withoutBrackets = (cell: string): string => cell.replace(/^[[(](.*)[\])]$/, '$1').trim();

/** A letter in a heading is as likely a phase or a channel, unless the heading says what is measured. */
const LETTERS: Record<string, RegExp> = { A: /curr|str(o|oo)m|amp|^I\b/i, C: /temp/i, F: /temp/i };

/** As in `Power (kW)`, `Temp, °C` and `Import kWh`. */
export function unitInHeading(heading: string): string | undefined {
  const pieces = heading.slice(0, 200).split(/[\s,()[\]]+/);
  return pieces.slice(1).find((piece) => {
    if (!unitOf(piece)?.base) return false;
    const enclosed = heading.includes(`(${piece})`) || heading.includes(`[${piece}]`);
    if (/^[A-Za-z]$/.test(piece))
      return /^[VW]$/.test(piece) || (LETTERS[piece]?.test(heading) ?? (enclosed && /^[Kmslgh]$/.test(piece)));
    // "in" and "min" are words too.
    return enclosed
      ? piece !== 'min'
      : /[^a-z]/.test(piece) && !/^[A-Z]([a-z]|\/.)$/.test(piece.replace(/Wh|Hz|Pa/, ''));
  });
}
