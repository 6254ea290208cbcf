import type { Report } from '../../src/contract/records.ts';
import type { Spool } from './spool.ts';

/** The backend repeats only a device's one open command, so this is far more than is ever asked for. */
const COMMANDS_KEPT = 20_000;

/** The commands that this gateway has begun, and how they ended. Each write is on disk when it returns. */
export class Journal {
  readonly #spool: Spool;

  constructor(spool: Spool) {
    this.#spool = spool;
  }

  unfinished(): string[] {
    return this.#spool
      .use((file) => file.sql<{ id: string }>('SELECT id FROM journal WHERE report IS NULL').all())
      .map(({ id }) => id);
  }

  /** Null if the command was begun and never ended; undefined if it was never begun. */
  find(id: string): Report | null | undefined {
    const row = this.#spool.use((file) =>
      file.sql<{ report: string | null }>('SELECT report FROM journal WHERE id = ?').get(id),
    );
    return row && JSON.parse(row.report ?? 'null');
  }

  begin(id: string): void {
    this.#spool.use((file) => file.sql('INSERT INTO journal (id) VALUES (?)').run(id));
  }

  finish(report: Report): void {
    this.#spool.use((file) =>
      file.db.transaction(() => {
        file
          .sql('INSERT INTO journal (id, report) VALUES (?, ?) ON CONFLICT DO UPDATE SET report = excluded.report')
          .run(report.id, JSON.stringify(report));
        file.sql('DELETE FROM journal WHERE n <= (SELECT max(n) FROM journal) - ?').run(COMMANDS_KEPT);
      }),
    );
  }
}
