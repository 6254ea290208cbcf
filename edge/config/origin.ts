import type { UserError } from '../../src/base/errors.ts';
import type { LinkConfig } from '../links/running-link.ts';
import type { DbcFiles } from './dbc-files.ts';
import type { ErrorAt } from './yaml-file.ts';

/** Where a link's entry was written. */
export interface Origin {
  /** Paths are relative to it. A remote version has none, and reaches no file but serial devices. */
  folder: string | undefined;
  dbcs: DbcFiles;
  /** Takes the path from the link's entry. */
  errorAt: ErrorAt;
  /** Hears of what looks wrong, but may be meant. */
  doubt(error: UserError): void;
  /** Links from the same source that run. One that is unchanged is not built again. */
  running?: LinkConfig[];
}
