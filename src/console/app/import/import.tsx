import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { queryOf } from '../api.ts';
import { useCell } from '../cell.ts';
import { CorrectionList } from '../corrections/correction-list.tsx';
import { zone } from '../format.ts';
import { Card, Failure, Heading, Suggestions } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Device, Me, Page } from '../types.ts';
import { ImportOptionFields, optionsIn } from './import-options.tsx';
import { dropRun, isImporting, latestRun, type Plan, RunCard, startRun } from './import-run.tsx';

type Fields = Record<string, string | undefined>;

const planOf = (fields: Fields): Plan => ({
  page: [fields.deviceColumn?.trim() ? 'gateways' : 'devices', fields.target?.trim() ?? ''],
  options: queryOf(optionsIn(fields)),
});

const nameFor = ({ name }: File): string =>
  name
    .replace(/(\.(csv|tsv|txt|log|dat|xlsx|gz|zip))+$/i, '')
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/[^\w-]+/g, '-')
    .replace(/^-|-$/g, '')
    .slice(0, 64) || 'imported';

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

export function Import({ me, cursor }: { me: Me; cursor?: string }): JSX.Element {
  const [form, details] = [useRef<HTMLFormElement>(null), useRef<HTMLDetailsElement>(null)];
  const [fields, setFields] = useState<Fields>({});
  const [tooMany, setTooMany] = useState(false);
  /** The name that the last file gave, which the next one may replace. */
  const suggested = useRef('');
  const run = useCell(latestRun);
  const {
    page: [kind, target],
    options,
  } = planOf(fields);
  const known = useResource<Page<Device>>(`/devices?${queryOf({ search: target, limit: 20 })}`, { everyMs: 60_000 });
  useEffect(known.reload, [run?.outcome]);
  useEffect(() => void (run?.error && details.current?.setAttribute('open', '')), [run?.error]);
  useEffect(() => () => void (latestRun.value?.dry && dropRun()), []);
  const input = (name: string): HTMLInputElement => form.current?.elements.namedItem(name) as HTMLInputElement;
  const read = (): Fields => Object.fromEntries(new FormData(form.current as HTMLFormElement)) as Fields;

  // Where the file names no zone, the browser's is offered for the next run.
  useEffect(() => {
    if (!run?.error?.includes('(--tz)') || input('tz').value) return;
    input('tz').value = zone;
    setFields(read());
  }, [run?.error]);

  const start = (dry: boolean): void => {
    const [file] = input('file').files ?? [];
    setFields(read());
    if (file) startRun(file, planOf(read()), dry);
    else dropRun();
  };
  const onFile = (): void => {
    const [[file], field] = [input('file').files ?? [], input('target')];
    if (file && (!field.value || field.value === suggested.current))
      [field.value, suggested.current] = [nameFor(file), nameFor(file)];
    setTooMany(false);
    start(true);
  };
  useDrop((files) => {
    setTooMany(files.length > 1);
    if (isImporting(run) || files.length !== 1) return;
    input('file').files = files;
    onFile();
  });

  const names = known.data?.items.flatMap(({ id, gateway }) => (kind === 'gateways' ? (gateway ?? []) : id)) ?? [];
  const ifNew = me.role === 'admin' ? `If there is none named ${target}, the import adds it.` : 'It has to exist.';
  const current = run?.page.join() === [kind, target].join() && run.options === options;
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
          <fieldset class="stack wide bare" disabled={isImporting(run)}>
            <label class="drop">
              Drop a file here, or choose one
              <input name="file" type="file" required onChange={onFile} />
            </label>
            <div class="fields">
              <label class="grow">
                {kind === 'gateways' ? 'Into the gateway' : 'Into the device'}
                <input name="target" list="targets" required autocapitalize="off" />
              </label>
            </div>
            <small>
              {target &&
                (names.includes(target) ? `${target} exists, and the readings join those that it has.` : ifNew)}
            </small>
            <details ref={details}>
              <summary>Adjust: time zone, columns and more</summary>
              <ImportOptionFields />
            </details>
            <div>
              <button type="submit">Dry run</button>
            </div>
          </fieldset>
        </form>
        <Failure>{tooMany ? 'drop one file at a time' : undefined}</Failure>
        <Suggestions id="targets" of={[...new Set(names)]} />
      </Card>
      {run && <RunCard run={run} current={current} onImport={() => start(false)} />}
      <CorrectionList cursor={cursor} mayOperate version={run?.outcome} />
    </>
  );
}
