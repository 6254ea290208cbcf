import type { ImportOptions } from '../import-options.ts';

/** An option by both its names, for a message that reaches users of the API and of the command line alike. */
export function option(name: keyof ImportOptions, value?: string): string {
  const flag = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return `${name}${value === undefined ? '' : `=${value.slice(0, 128).toWellFormed()}`} (--${flag})`;
}

export const quoted = (text: string): string => JSON.stringify(text.trim().slice(0, 128));

const LISTED = 30;

export function listed(texts: string[]): string {
  const more = texts.length > LISTED ? ` and ${texts.length - LISTED} more` : '';
  return texts.slice(0, LISTED).map(quoted).join(', ') + more;
}

export const placeOf = ({ line, sheet }: { line: number; sheet?: string }): string =>
  sheet === undefined ? `line ${line}` : `row ${line} of sheet ${quoted(sheet)}`;
