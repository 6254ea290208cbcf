/** Something the person running a command can mend. Its message names cause and cure, and is all they see. */
export class UserError extends Error {}

/** One line that says what went wrong, whatever was thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  const text = error instanceof Error ? error.message : String(error);
  return text.trim().replace(/\s+/g, (space) => (space.includes('\n') ? ' ' : space));
}

/** The `code` of a system, SQLite or Postgres error. */
export function codeOf(error: unknown): string {
  return typeof error === 'object' && error && 'code' in error ? String(error.code) : '';
}
