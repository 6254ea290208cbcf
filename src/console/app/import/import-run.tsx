import type { JSX } from 'preact';
import { href } from '../address.ts';
import { queryOf, type Refusal } from '../api.ts';
import { Cell } from '../cell.ts';
import * as format from '../format.ts';
import { Card, Failure, Notice } from '../parts.tsx';
import { session } from '../session.ts';
import type { ImportOutcome } from '../types.ts';
import { type Step, upload } from '../upload.ts';
import { inOurWords } from './import-options.tsx';
import { ImportReport } from './import-report.tsx';

const MAX_BYTES = 2 ** 30;
const CUT_OFF = 'the file could not be read, or the connection broke. Importing it again adds only what is missing';

export interface Plan {
  /** The target's page, which is also its path in the API. */
  page: ['devices' | 'gateways', string];
  options: string;
}

interface Run extends Plan {
  dry: boolean;
  step?: Step;
  /** The readings that the dry run has found. */
  expected?: number;
  outcome?: ImportOutcome;
  error?: string;
}

/** It outlives the page, so that whoever comes back finds how the import has ended. */
export const latestRun = new Cell<Run | undefined>(undefined);
let running = new AbortController();

export function dropRun(): void {
  running.abort();
  latestRun.set(undefined);
}
session.follow(dropRun);

export const isImporting = (run: Run | undefined): boolean => run?.dry === false && Boolean(run.step);

export function startRun(file: File, { page, options }: Plan, dry: boolean): void {
  const begun = { page, options, dry, expected: dry ? undefined : latestRun.value?.outcome?.file.readings };
  running.abort();
  running = new AbortController();
  const { signal } = running;
  const show = (more: Partial<Run>): void => void (signal.aborted || latestRun.set({ ...begun, ...more }));
  if (file.size > MAX_BYTES) {
    show({ error: 'the file is larger than 1 GiB; split it, or use "wireloom import"' });
    return;
  }
  const path = `/${page[0]}/${encodeURIComponent(page[1])}/import?create=true&progress=true&dryRun=${dry}&${queryOf({ reason: file.name.replace(/\p{Cc}/gu, ' ').trim() })}&${options}`;
  show({ step: { count: 0, of: 'sent', total: file.size } });
  upload<ImportOutcome>(path, file, (step) => show({ step }), CUT_OFF, signal).then(
    (outcome) => show({ outcome }),
    ({ message, problem }: Refusal) => show({ error: message, outcome: problem?.file && (problem as ImportOutcome) }),
  );
}

function Progress({ step, expected }: { step: Step; expected?: number }): JSX.Element {
  const { count, of, total } = step;
  const whole = total ?? (['readings read', 'readings stored'].includes(of) ? expected : undefined);
  return (
    <div class="stack">
      {whole ? <progress aria-label="Progress" value={count} max={whole} /> : <progress aria-label="Progress" />}
      <small>{total ? `${format.bytes(count)} of ${format.bytes(total)} sent` : `${format.count(count)} ${of}`}</small>
    </div>
  );
}

/** `current` says that the form still has what this run was given. */
export function RunCard({ run, current, onImport }: { run: Run; current: boolean; onImport(): void }): JSX.Element {
  const { page, dry, step, expected, outcome, error } = run;
  const { from, to, readings = 0 } = (!error && outcome?.file) || {};
  const range =
    page[0] === 'devices' && from && to ? { from: `${Date.parse(from)}`, to: `${Date.parse(to) + 1000}` } : {};
  return (
    <Card title={dry ? '2. The dry run' : `3. The import into ${page[1]}`}>
      {step && <Progress step={step} expected={expected} />}
      <Failure>{error && inOurWords(error)}</Failure>
      {!dry && outcome && readings > 0 && (
        <Notice tone="good">
          {format.counted(outcome.stored, 'reading')} stored. <a href={href(page, range)}>See them.</a>
        </Notice>
      )}
      {outcome && <ImportReport outcome={outcome} />}
      {dry && readings > 0 && (
        <div class="row">
          <button type="button" class="primary" disabled={!current} onClick={onImport}>
            Import into {page[1]}
          </button>
          {!current && <span class="muted">Something was changed: make the dry run again.</span>}
        </div>
      )}
    </Card>
  );
}
