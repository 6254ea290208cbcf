/** What a spreadsheet would run as a formula, or an import would take for a number, a boolean or an empty cell. */
const NOT_PLAIN_TEXT =
  /^'*($|[\s=+\-@＝＋－＠−]|[\d.,][\d.,'’\seE+-]*$|(true|false|nan|inf|infinity|null|n\/a|#n\/a)$)|\s$/i;

/** Marks text with the apostrophe that spreadsheets use for this, where it would not stay text otherwise. */
export const guardText = (text: string): string => (NOT_PLAIN_TEXT.test(text) ? `'${text}` : text);

/** The text of a cell that `guardText` marked; undefined for any other cell. */
export function unguardText(cell: string): string | undefined {
  return cell.startsWith("'") && NOT_PLAIN_TEXT.test(cell.slice(1)) ? cell.slice(1) : undefined;
}
