import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { save } from './api.ts';
import { Card } from './parts.tsx';

interface CopyProps {
  title: string;
  text: string;
  /** The name under which it can be downloaded. */
  file?: string;
  children?: ComponentChildren;
}

/** A text that is shown once, to be taken elsewhere. It gets the focus, since the form that made it may be far away. */
export function CopyCard({ title, text, file, children }: CopyProps): JSX.Element {
  const [shown, button] = [useRef<HTMLPreElement>(null), useRef<HTMLButtonElement>(null)];
  const [copied, setCopied] = useState('');
  useEffect(() => button.current?.focus(), [text]);
  const copy = async (): Promise<void> => {
    // A page that came over plain HTTP has no `navigator.clipboard`.
    if (navigator.clipboard) await navigator.clipboard.writeText(text);
    else {
      getSelection()?.selectAllChildren(shown.current as HTMLPreElement);
      if (!document.execCommand('copy')) return;
    }
    setCopied(text);
  };
  const buttons = (
    <span class="row">
      <button ref={button} type="button" onClick={() => copy().catch(() => setCopied(''))}>
        {copied === text ? 'Copied' : 'Copy'}
      </button>
      {file && (
        <button type="button" onClick={() => save(new Blob([text]), file)}>
          Download
        </button>
      )}
    </span>
  );
  return (
    <Card title={title} aside={buttons}>
      <pre ref={shown}>{text}</pre>
      {children}
    </Card>
  );
}
