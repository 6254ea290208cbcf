import { diffLines } from 'diff';
import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import * as format from '../format.ts';

const CONTEXT = 2;
const LONGEST_MS = 200;

const ended = (text: string): string => text.replace(/\r\n?/g, '\n').replace(/([^\n])$/, '$1\n');
const marked = (sign: string, lines: string[]): string => lines.map((line) => `${sign} ${line}\n`).join('');

function parts(before: string, after: string): JSX.Element[] {
  const changes = diffLines(before, after, { timeout: LONGEST_MS }) ?? [
    { value: before, removed: true, added: false },
    { value: after, removed: false, added: true },
  ];
  return changes.map(({ value, added, removed }, index) => {
    const lines = value.split('\n').slice(0, -1);
    if (added) return <ins key={index}>{marked('+', lines)}</ins>;
    if (removed) return <del key={index}>{marked('-', lines)}</del>;
    const [head, tail] = [index > 0 ? CONTEXT : 0, index < changes.length - 1 ? CONTEXT : 0];
    const hidden = lines.length - head - tail;
    if (hidden > 1) lines.splice(head, hidden, `… ${format.counted(hidden, 'line')}`);
    return <span key={index}>{marked(' ', lines)}</span>;
  });
}

export function Diff({ label, before, after }: { label: string; before: string; after: string }): JSX.Element {
  const shown = useMemo(() => parts(ended(before), ended(after)), [before, after]);
  return (
    <section class="stack" aria-label={label}>
      <small>{label}</small>
      {ended(before) === ended(after) ? <p class="muted">No line differs.</p> : <pre class="diff">{shown}</pre>}
    </section>
  );
}
