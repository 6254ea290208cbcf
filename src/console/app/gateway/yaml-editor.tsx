import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import * as format from '../format.ts';
import { Notice } from '../parts.tsx';

export interface LineError {
  line: number | null;
  message: string;
}

interface EditorProps {
  text: string;
  error?: LineError;
  onChange(text: string): void;
}

const LEAST_ROWS = 8;

/** Inserted as if typed, so that it can be undone. */
function keepIndent(event: KeyboardEvent): void {
  if (event.key !== 'Enter' || event.isComposing) return;
  const { value, selectionStart } = event.currentTarget as HTMLTextAreaElement;
  const [indent = ''] = /^ */.exec(value.slice(0, selectionStart).split('\n').at(-1) ?? '') ?? [];
  if (document.execCommand('insertText', false, `\n${indent}`)) event.preventDefault();
}

/** A text field with numbered lines. It grows with its text, and Tab leaves it. */
export function YamlEditor({ text, error, onChange }: EditorProps): JSX.Element {
  const [field, mark] = [useRef<HTMLTextAreaElement>(null), useRef<HTMLElement>(null)];
  const lines = text.split('\n');
  const numbers = lines.map((_, index) => `${index + 1}\n`);
  const wrong = error?.line ? Math.min(error.line, lines.length) : undefined;
  const goTo = (line: number): void => {
    const start = lines.slice(0, line - 1).reduce((sum, { length }) => sum + length + 1, 0);
    field.current?.focus({ preventScroll: true });
    field.current?.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    mark.current?.scrollIntoView({ block: 'center' });
  };
  return (
    <>
      <div class="editor">
        <pre aria-hidden="true">
          {numbers.slice(0, (wrong ?? 1) - 1).join('')}
          {wrong && <mark ref={mark}>{numbers[wrong - 1]}</mark>}
          {numbers.slice(wrong ?? 0).join('')}
        </pre>
        <textarea
          ref={field}
          aria-label="Links as YAML"
          aria-invalid={Boolean(wrong)}
          rows={Math.max(LEAST_ROWS, lines.length + 1)}
          wrap="off"
          spellcheck={false}
          autocapitalize="off"
          autocorrect="off"
          value={text}
          onInput={({ currentTarget }) => onChange(currentTarget.value)}
          onKeyDown={keepIndent}
        />
      </div>
      {error && (
        <Notice tone="bad">
          {format.sentence(error.message)}{' '}
          {wrong && (
            <button type="button" onClick={() => goTo(wrong)}>
              Go to line {wrong}
            </button>
          )}
        </Notice>
      )}
    </>
  );
}
