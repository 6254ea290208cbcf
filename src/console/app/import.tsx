import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { href } from './address.ts';
import { devicePath, gatewayPath, queryOf, type Refusal } from './api.ts';
import * as format from './format.ts';
import { ImportOptionFields, inOurWords, optionsIn } from './import-options.tsx';
import { ImportReport } from './import-report.tsx';
import { Card, Failure, Heading, Notice, Suggestions } from './parts.tsx';
import { useResource } from './resource.ts';
import type { Device, ImportOutcome, Page } from './types.ts';
import { type Step, upload } from './upload.ts';

const MAX_BYTES = 2 ** 30;

type Fields = Record<string, string | undefined>;

/** A dry run or an import, with the path that holds its target and options. */
interface Run {
  dry: boolean;
  path: string;
  step?: Step;
  /** The readings that the dry run has promised. */
  expected?: number;
  outcome?: ImportOutcome;
  error?: string;
}

const targetOf = ({ target = '' }: Fields): string => target.trim();
const ofSeveral = ({ deviceColumn }: Fields): boolean => Boolean(deviceColumn?.trim());
const pathOf = (fields: Fields): string =>
  `${(ofSeveral(fields) ? gatewayPath : devicePath)(targetOf(fields))}/import?${queryOf({ ...optionsIn(fields), create: 'true', progress: 'true' })}`;

const nameFor = ({ name }: File): string =>
  name
    .replace(/\..*/, '')
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/[^\w-]+/g, '-')
    .replace(/^-|-$/g, '')
    .slice(0, 64) || 'imported';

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

function Imported({ fields, outcome: { file, stored } }: { fields: Fields; outcome: ImportOutcome }): JSX.Element {
  const range = file.from && file.to ? { from: `${Date.parse(file.from)}`, to: `${Date.parse(file.to) + 1000}` } : {};
  return (
    <Notice tone="good">
      {format.counted(stored, 'reading')} stored.{' '}
      <a href={ofSeveral(fields) ? href(['gateways', targetOf(fields)]) : href(['devices', targetOf(fields)], range)}>
        See them.
      </a>
    </Notice>
  );
}

/** Takes a file that is dropped anywhere on the page; the browser would open it instead. */
function useDrop(onDrop: (files: FileList) => void): void {
  const handler = useRef(onDrop);
  handler.current = onDrop;
  useEffect(() => {
    const stop = new AbortController();
    const hear = (event: DragEvent): void => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      if (event.type === 'drop') handler.current(event.dataTransfer.files);
    };
    for (const type of ['dragover', 'drop'] as const) addEventListener(type, hear, { signal: stop.signal });
    return () => stop.abort();
  }, []);
}

export function Import({ device }: { device?: string }): JSX.Element {
  const [form, running] = [useRef<HTMLFormElement>(null), useRef(new AbortController())];
  const [fields, setFields] = useState<Fields>({ target: device });
  const [run, setRun] = useState<Run>();
  /** The name that the last file gave, which the next one may replace. */
  const suggested = useRef('');
  const known = useResource<Page<Device>>(`/devices?${queryOf({ search: targetOf(fields), limit: 20 })}`, {
    everyMs: 60_000,
  });
  const options = useRef<HTMLDetailsElement>(null);
  useEffect(() => void (run?.error && options.current?.setAttribute('open', '')), [run?.error]);
  const input = (name: string): HTMLInputElement => form.current?.elements.namedItem(name) as HTMLInputElement;
  const read = (): Fields => Object.fromEntries(new FormData(form.current as HTMLFormElement)) as Fields;
  const importing = run?.dry === false && Boolean(run.step);

  const start = (dry: boolean): void => {
    const file = input('file').files?.[0];
    if (!file || importing) return;
    running.current.abort();
    running.current = new AbortController();
    const { signal } = running.current;
    const begun = { dry, path: pathOf(read()), expected: dry ? undefined : run?.outcome?.file.readings };
    const show = (more: Partial<Run>): void => void (signal.aborted || setRun({ ...begun, ...more }));
    setFields(read());
    if (file.size > MAX_BYTES) {
      show({ error: 'the file is larger than 1 GiB; split it, or use "wireloom import"' });
      return;
    }
    show({ step: { count: 0, of: 'sent', total: file.size } });
    upload(`${begun.path}${dry ? '&dryRun=true' : ''}`, file, (step) => show({ step }), signal).then(
      (outcome) => show({ outcome }),
      ({ message, problem }: Refusal) => show({ error: message, outcome: problem?.file && (problem as ImportOutcome) }),
    );
  };
  const onFile = (): void => {
    const [file, target] = [input('file').files?.[0], input('target')];
    running.current.abort();
    setRun(undefined);
    if (file && (!target.value || target.value === suggested.current))
      [target.value, suggested.current] = [nameFor(file), nameFor(file)];
    start(true);
  };
  useDrop((files) => {
    if (importing) return;
    if (files.length !== 1) return setRun({ dry: true, path: '', error: 'drop one file at a time' });
    input('file').files = files;
    onFile();
  });

  const target = targetOf(fields);
  const names = known.data?.items.flatMap(({ id, gateway }) => (ofSeveral(fields) ? (gateway ?? []) : id)) ?? [];
  const current = run?.path === pathOf(fields);
  const checked = run?.dry && run.outcome && !run.error;
  return (
    <>
      <Heading
        title="Import a file"
        facts="CSV or .xlsx, packed or not. Nothing is stored before you have seen how it is understood."
      />
      <Card title="1. The file, and how to read it">
        <form
          ref={form}
          onInput={() => setFields(read())}
          onSubmit={(event) => {
            event.preventDefault();
            start(true);
          }}
        >
          <fieldset class="stack wide bare" disabled={importing}>
            <label class="drop">
              Drop a file here, or choose one
              <input name="file" type="file" required onChange={onFile} />
            </label>
            <div class="fields">
              <label class="grow">
                {ofSeveral(fields) ? 'Into the gateway' : 'Into the device'}
                <input name="target" list="targets" required autocapitalize="off" defaultValue={device} />
              </label>
            </div>
            <small>
              {target && !names.includes(target) && `If there is none named ${target}, the import adds it.`}
            </small>
            <details ref={options}>
              <summary>Adjust: time zone, columns and more</summary>
              <ImportOptionFields />
            </details>
            <div>
              <button type="submit">Dry run</button>
            </div>
          </fieldset>
        </form>
        <Suggestions id="targets" of={[...new Set(names)]} />
      </Card>
      {run && (
        <Card title={run.dry ? '2. The dry run' : '3. The import'}>
          {run.step && <Progress step={run.step} expected={run.expected} />}
          <Failure>{run.error && inOurWords(run.error)}</Failure>
          {!run.dry && run.outcome && !run.error && current && <Imported fields={fields} outcome={run.outcome} />}
          {run.outcome && <ImportReport outcome={run.outcome} />}
          {checked && (
            <div class="row">
              <button type="button" class="primary" disabled={!current} onClick={() => start(false)}>
                Import into {target}
              </button>
              {!current && <span class="muted">Something was changed: make the dry run again.</span>}
            </div>
          )}
        </Card>
      )}
    </>
  );
}
